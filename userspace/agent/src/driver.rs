//! The loop that drives the core: pass on what has happened, step, and carry out its actions.

use std::{
    future::pending,
    os::fd::OwnedFd,
    rc::Rc,
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use anyhow::{Context, Result};
use prometheus::local::LocalHistogram;
use tokio::{
    io::unix::AsyncFd,
    sync::mpsc,
    task::{spawn_blocking, yield_now},
    time::sleep,
};
use xorfib_abi::Report;
use xorfib_core::{
    Action, Core, Event,
    event::{BridgeEvent, OwnEvent},
};
use xorfib_datapath::{Reports, monotonic_ns};
use xorfib_net::BridgeWatcher;
use xorfib_switch::Millis;

use crate::{
    agent::Agent,
    nic::NicReports,
    process::{EVENTS, now, watch},
    settings::Settings,
    start::Started,
    store::Store,
    workers::{self, Events, WorkerThread},
};

/// The most reports, and the most events of each other kind, that one turn takes in.
const BATCH: usize = 512;
/// A report that finds the ring empty costs the forwarding CPU an interrupt. After this many in a
/// millisecond, reports are left to gather for the next.
const MAX_WAKES: u32 = 8;
/// How often the ports' counters of lost reports are read, at most.
const LOSS_CHECK: Millis = 20;

pub enum Ending {
    Stopped,
    /// See [`Action::Restart`].
    Restart,
}

pub struct Driver {
    reports: Reports,
    ring: AsyncFd<OwnedFd>,
    batch: Vec<Report>,
    /// The batch's share of the agent's histogram, which is cheaper to add to.
    latency: LocalHistogram,
    losses_checked: Millis,
    /// How often the ring has woken the driver in this millisecond.
    wakes: (Millis, u32),
    /// What other threads and the clients have sent.
    inbox: mpsc::UnboundedReceiver<Event>,
    nic: Option<NicReports>,
    bridge: Option<(BridgeWatcher, AsyncFd<OwnedFd>)>,
    store: Option<Arc<Mutex<Store>>>,
    farewell: String,
}

impl Driver {
    pub fn new(
        settings: Rc<Settings>,
        start: impl FnOnce(Events) -> Result<Started>,
    ) -> Result<(Rc<Agent>, Self)> {
        let (events, inbox) = Events::new();
        let Started { core, mut backends, worker, store, bridge, farewell } =
            start(events.clone())?;
        let nic = settings
            .fpga
            .clone()
            .map(|target| backends.start_nic(target, &settings))
            .transpose()?;
        let reports = backends.maps.reports()?;
        let agent = Agent::new(settings, core, backends, WorkerThread::spawn(worker)?, events)?;
        let driver = Self {
            ring: watch(&reports)?,
            reports,
            batch: Vec::with_capacity(BATCH),
            latency: agent.latency.local(),
            losses_checked: 0,
            wakes: (0, 0),
            inbox,
            nic,
            bridge: bridge
                .map(|watcher| watch(&watcher).map(|ready| (watcher, ready)))
                .transpose()?,
            store: store.map(|store| Arc::new(Mutex::new(store))),
            farewell,
        };
        Ok((Rc::new(agent), driver))
    }

    pub async fn run(&mut self, agent: &Agent) -> Result<Ending> {
        let mut received = None;
        loop {
            let next = {
                let core = &mut *agent.core.borrow_mut();
                let busy = self.learn(agent, core)? | self.take_events(core, received.take());
                let next = core.step(now());
                let stopped = core.has_stopped();
                if let Some(ending) =
                    self.carry_out(agent, core)?.or(stopped.then_some(Ending::Stopped))
                {
                    return Ok(ending);
                }
                if busy { 0 } else { next }
            };
            agent.turned.notify_waiters();
            match next.saturating_sub(now()) {
                0 => yield_now().await,
                time => received = self.wait(agent, Duration::from_millis(time)).await?,
            }
        }
    }

    /// Lets go of the NIC and of whatever must not outlive the agent. Says what happens next.
    pub fn finish(self, agent: &Agent) -> String {
        agent.backends.borrow_mut().stop();
        agent.worker.stop();
        self.farewell
    }

    /// Takes a batch of reports from the ring to the cells, and says whether more may be waiting.
    fn learn(&mut self, agent: &Agent, core: &mut Core) -> Result<bool> {
        let before = now();
        self.batch.clear();
        self.batch.extend(self.reports.by_ref().take(BATCH));
        let drained = self.batch.len() < BATCH;
        core.learn(&mut self.batch, drained, now());
        self.carry_out(agent, core)?;

        let live = (monotonic_ns() >> Report::TIME_SHIFT) as u32;
        for report in &self.batch {
            let nanoseconds = u64::from(live.wrapping_sub(report.time)) << Report::TIME_SHIFT;
            self.latency.observe(nanoseconds as f64 / 1e9);
        }
        self.latency.flush();
        if drained && before >= self.losses_checked + LOSS_CHECK {
            self.losses_checked = before;
            let lost = agent.backends.borrow_mut().poll();
            core.handle(Event::Heard { until: before, lost }, now());
        }
        Ok(!drained)
    }

    /// Passes on all else that has happened, and says whether more may be waiting.
    fn take_events(&mut self, core: &mut Core, received: Option<Event>) -> bool {
        let mut more = false;
        if let Some((watcher, _)) = &mut self.bridge {
            let before = now();
            let (events, waiting) = watcher.read(BATCH);
            core.handle(BridgeEvent::Announced { events, drained: !waiting }.into(), before);
            more = waiting;
        }
        let from_nic = self.nic.as_mut().and_then(|nic| nic.take(BATCH));
        let inbox = std::iter::from_fn(|| self.inbox.try_recv().ok()).take(BATCH);
        from_nic
            .into_iter()
            .chain(received)
            .chain(inbox)
            .for_each(|event| core.handle(event, now()));
        more
    }

    fn carry_out(&mut self, agent: &Agent, core: &mut Core) -> Result<Option<Ending>> {
        let backends = &mut *agent.backends.borrow_mut();
        for action in core.take_actions() {
            if let Action::Port(id, Some(port)) = &action
                && backends.port_name(*id) != Some(&port.name)
            {
                agent.monitors.borrow().name(*id, &port.name);
            }
            let Some(action) = backends.carry_out(action) else { continue };
            let events = agent.events();
            match action {
                Action::Announce(changes) => agent.monitors.borrow().tell(&changes),
                Action::Reply(ticket, outcome) => agent.reply(ticket, outcome),
                Action::Job(job) => agent.worker.run(move |worker| worker.run(job)),
                Action::Swap => {
                    let programs = backends.next_programs()?;
                    agent
                        .worker
                        .run(move |worker| events.send(Event::Swapped(worker.swap(programs))));
                }
                Action::Write(transaction) => {
                    let store = self.store.clone().context("there is no store")?;
                    spawn_blocking(move || {
                        let outcome = store
                            .lock()
                            .unwrap_or_else(PoisonError::into_inner)
                            .commit(&transaction);
                        events.send(OwnEvent::Written(transaction, outcome));
                    });
                }
                Action::ListBridge(index) => {
                    spawn_blocking(move || {
                        events.send(BridgeEvent::Listed(workers::list_bridge(index)))
                    });
                }
                Action::Restart => return Ok(Some(Ending::Restart)),
                _ => {}
            }
        }
        Ok(None)
    }

    /// Waits for anything to happen. Gives the event, if that is what did.
    async fn wait(&mut self, agent: &Agent, time: Duration) -> Result<Option<Event>> {
        let (bridge, nic) = (&self.bridge, &mut self.nic);
        let announced = async {
            let Some((_, socket)) = bridge else { return pending().await };
            socket.ready(EVENTS).await.map(|mut ready| ready.clear_ready())
        };
        let from_nic = async {
            let Some(nic) = nic else { return pending().await };
            nic.next(BATCH).await
        };
        tokio::select! {
            biased;
            ready = self.ring.readable() => ready?.clear_ready(),
            event = self.inbox.recv() => return Ok(event),
            event = from_nic => return event.map(Some),
            ready = announced => return Ok(ready.map(|()| None)?),
            () = agent.wake.notified() => return Ok(None),
            () = sleep(time) => return Ok(None),
        }
        let (now, (last, wakes)) = (now(), self.wakes);
        self.wakes = (now, if last == now { wakes + 1 } else { 0 });
        if self.wakes.1 >= MAX_WAKES {
            sleep(Duration::from_millis(1)).await;
        }
        Ok(None)
    }
}
