//! Passing reports and the time to the switch.

use std::{
    collections::HashMap,
    future::pending,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    time::Duration,
};

use anyhow::{Context, Result};
use prometheus::{Histogram, HistogramOpts, exponential_buckets, local::LocalHistogram};
use tokio::{sync::mpsc, task::yield_now};
use tracing::warn;
use xorfib_abi::{Counter, Report};
use xorfib_datapath::monotonic_ns;
use xorfib_layout::{Key, PortId};
use xorfib_nic::{Event, Mirror, Target};
use xorfib_switch::{Millis, Sighting};

use crate::{
    agent::Agent,
    process::{now, watch},
    state::State,
};

/// Reports that are handled between two turns of the other tasks.
const BATCH: usize = 512;
/// A report that finds the ring empty costs the forwarding CPU an interrupt. After this many in a
/// millisecond, reports are left to gather for the next.
const MAX_WAKES: u32 = 8;
const FLAP_QUIET: Millis = 10_000;
const MAX_FLAPS: usize = 64;
const NIC_QUEUE: usize = 65_536;
const LONGEST_SLEEP: Millis = 250;

/// What learning has done so far.
pub struct Tally {
    pub learned: u64,
    pub moved: u64,
    /// Seconds from a new or moved source's frame to its patch.
    pub latency: Histogram,
    /// The batch's share of `latency`, which is cheaper to add to.
    recent: LocalHistogram,
    /// Every report up to this time has been seen.
    heard_until: Millis,
    /// The flapping addresses that were lately named, and when.
    flaps: HashMap<Key, Millis>,
}

impl Tally {
    pub fn new() -> Result<Self> {
        let help = "From a new or moved source's frame to its entry being live";
        let options = HistogramOpts::new("xorfib_learning_latency_seconds", help);
        let latency = Histogram::with_opts(options.buckets(exponential_buckets(8e-6, 2.0, 18)?))?;
        Ok(Self {
            learned: 0,
            moved: 0,
            recent: latency.local(),
            latency,
            heard_until: 0,
            flaps: HashMap::new(),
        })
    }

    /// One address must not use up the log's rate limit, and so hide another.
    fn is_new_flap(&mut self, key: Key, now: Millis) -> bool {
        if self.flaps.get(&key).is_some_and(|&named| now < named + FLAP_QUIET) {
            return false;
        }
        if self.flaps.len() == MAX_FLAPS {
            self.flaps.clear();
        }
        self.flaps.insert(key, now);
        true
    }
}

impl State {
    /// Handles a batch of the kernel's reports, and says whether more may be waiting.
    pub fn read_reports(&mut self) -> bool {
        let now = now();
        let reports: Vec<Report> = self.reports.by_ref().take(BATCH).collect();
        let more = reports.len() == BATCH;
        let news: Vec<_> = (reports.into_iter())
            .filter(|report| self.see(report.key, PortId(report.port as u16), now))
            .collect();
        self.propagate();
        let live = (monotonic_ns() >> Report::TIME_SHIFT) as u32;
        for report in news {
            let nanoseconds = u64::from(live.wrapping_sub(report.time)) << Report::TIME_SHIFT;
            self.tally.recent.observe(nanoseconds as f64 / 1e9);
        }
        self.tally.recent.flush();
        if !more {
            self.tally.heard_until = now;
        }
        more
    }

    /// Handles every report that is waiting now, however fast new ones come.
    pub fn catch_up(&mut self) {
        let batches = Report::RING_BYTES as usize / size_of::<Report>() / BATCH;
        _ = (0..batches).all(|_| self.read_reports());
    }

    /// Says whether the sighting was news.
    fn see(&mut self, key: Key, id: PortId, now: Millis) -> bool {
        if self.follower.is_none() && self.switch.port(id).is_some_and(|port| !port.up) {
            // The kernel may take a second to announce a carrier, and frames come sooner.
            self.recheck(id, now);
        }
        match self.switch.see(key, id, now) {
            Sighting::Learned => self.tally.learned += 1,
            Sighting::Moved { from, flapping } => {
                self.tally.moved += 1;
                if flapping && self.tally.is_new_flap(key, now) {
                    let (from, to) = (self.ports.name(from), self.ports.name(id));
                    warn!(address = %key, from, to, "an address flaps between two ports; is there a loop?");
                }
            }
            Sighting::Refreshed | Sighting::Refused | Sighting::Ignored => return false,
        }
        true
    }

    /// A piece of the ageing sweep. Says whether more is due at once.
    fn sweep(&mut self) -> bool {
        let now = now();
        for (id, port) in self.ports.iter_mut() {
            let lost = self.fib.maps.counters(id).get(Counter::ReportsLost);
            if std::mem::replace(&mut port.reports_lost, lost) != lost || self.fib.is_deaf() {
                self.switch.postpone(id, now);
            }
        }
        let more = self.switch.step(now, self.tally.heard_until);
        self.propagate();
        more
    }
}

pub async fn from_kernel(agent: &Agent) -> Result<()> {
    let ring = agent.with(|state| watch(&state.reports))?;
    let (mut millisecond, mut wakes) = (0, 0);
    loop {
        ring.readable().await?.clear_ready();
        let now = now();
        wakes = if std::mem::replace(&mut millisecond, now) == now { wakes + 1 } else { 0 };
        if wakes >= MAX_WAKES {
            tokio::time::sleep(Duration::from_millis(1)).await;
        }
        while agent.with(State::read_reports) {
            yield_now().await;
        }
    }
}

/// Does all of the sweep that is due, with turns for the other tasks in between.
pub async fn sweep(agent: &Agent) {
    while agent.with(State::sweep) {
        yield_now().await;
    }
}

pub async fn age(agent: &Agent) -> Result<()> {
    loop {
        agent.with(State::read_reports);
        sweep(agent).await;
        let interval = agent.with(|state| {
            state.fib.flush_trace();
            state.switch.step_interval().min(LONGEST_SLEEP)
        });
        tokio::time::sleep(Duration::from_millis(interval)).await;
    }
}

/// What the NIC's driver has heard.
pub struct Sightings {
    events: mpsc::Receiver<Event>,
    overflowed: Arc<AtomicBool>,
}

pub fn start_mirror(state: &mut State, target: Option<Target>) -> Result<Option<Sightings>> {
    let Some(target) = target else { return Ok(None) };
    let (sender, events) = mpsc::channel(NIC_QUEUE);
    let overflowed = Arc::new(AtomicBool::new(false));
    let flag = Arc::clone(&overflowed);
    let mirror = Mirror::start(target, move |event| {
        if sender.try_send(event).is_err() {
            flag.store(true, Relaxed);
        }
    });
    state.fib.set_mirror(mirror.context("cannot start the FPGA's driver")?);
    state.publish_all();
    Ok(Some(Sightings { events, overflowed }))
}

pub async fn from_nic(agent: &Agent, sightings: Option<Sightings>) -> Result<()> {
    let Some(mut sightings) = sightings else { return pending().await };
    let mut events = Vec::new();
    while sightings.events.recv_many(&mut events, BATCH).await > 0 {
        agent.with(|state| {
            let (now, mut lost) = (now(), sightings.overflowed.swap(false, Relaxed));
            for event in events.drain(..) {
                match event {
                    Event::Seen { key, port } => _ = state.see(key, port, now),
                    Event::ReportsLost => lost = true,
                }
            }
            if lost {
                state.ports.iter().for_each(|(id, _)| state.switch.postpone(id, now));
            }
            state.propagate();
        });
        yield_now().await;
    }
    anyhow::bail!("the FPGA's driver has stopped")
}
