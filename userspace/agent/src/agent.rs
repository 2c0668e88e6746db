//! The running agent: its tasks, and what they share.

use std::{cell::RefCell, rc::Rc};

use anyhow::Result;
use tokio::{
    signal::unix::{SignalKind, signal},
    sync::{Mutex, Notify},
};
use tracing::{info, warn};
use xorfib_switch::Millis;

use crate::{
    bridge, control, fib, learning, metrics, ports, process,
    settings::Settings,
    startup,
    state::State,
    store::{self, Store},
};

pub struct Agent {
    pub settings: Rc<Settings>,
    pub started: Millis,
    /// Held by whoever changes static entries or ports. Take it before `store`.
    pub commands: Mutex<()>,
    pub store: Mutex<Option<Store>>,
    /// Rung when a rebuild has ended, well or not.
    pub rebuilt: Notify,
    state: RefCell<State>,
}

impl Agent {
    /// Lends the state. A closure cannot await, so no other task can find it borrowed.
    pub fn with<T>(&self, work: impl FnOnce(&mut State) -> T) -> T {
        work(&mut self.state.borrow_mut())
    }
}

/// Gives the other tasks a turn now and then, during a walk over many entries.
#[derive(Default)]
pub struct Pace(usize);

impl Pace {
    const ENTRIES_PER_TURN: usize = 4096;

    pub async fn after(&mut self, entries: usize) {
        self.0 += entries;
        if self.0 >= Self::ENTRIES_PER_TURN {
            self.0 = 0;
            tokio::task::yield_now().await;
        }
    }
}

/// Runs until a signal, or until a task cannot go on.
pub async fn run(settings: Rc<Settings>) -> Result<()> {
    let mut terminate = signal(SignalKind::terminate())?;
    let mut interrupt = signal(SignalKind::interrupt())?;
    let pins = xorfib_datapath::Pins::open(&settings.pin_dir)?;
    let socket = control::Socket::bind(&settings.socket)?;
    let scrapes = settings.metrics.map(metrics::bind).transpose()?;
    let (mut state, store) = match &settings.bridge {
        Some(name) => (bridge::start(&settings, name, pins)?, None),
        None => startup::own_ports(&settings, pins).map(|(state, store)| (state, Some(store)))?,
    };
    let sightings = learning::start_mirror(&mut state, settings.fpga.clone())?;
    let agent = Rc::new(Agent {
        settings,
        started: process::now(),
        commands: Mutex::default(),
        store: Mutex::new(store),
        rebuilt: Notify::new(),
        state: RefCell::new(state),
    });

    let serve = async {
        bridge::load(&agent).await?;
        process::release_memory();
        agent.with(|state| {
            info!(ports = state.ports.iter().count(), entries = state.switch.len(), "forwarding")
        });
        let _ = sd_notify::notify(false, &[sd_notify::NotifyState::Ready]);
        tokio::try_join!(
            control::serve(&agent, &socket),
            metrics::serve(&agent, scrapes),
            bridge::reload(&agent)
        )
    };
    let stop = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        if agent.settings.bridge.is_some() {
            // A bridge has no transactions, so a command that has begun must end, and be answered.
            let _turn = agent.commands.lock().await;
            return tokio::task::yield_now().await;
        }
        // The other tasks still run, so a write that is under way ends first.
        if let Err(error) = store::save(&agent).await {
            warn!("the latest learned entries are not stored: {error:#}");
        }
    };
    let outcome = tokio::select! {
        biased;
        ended = learning::from_kernel(&agent) => ended,
        ended = learning::from_nic(&agent, sightings) => ended,
        ended = learning::age(&agent) => ended,
        ended = ports::follow(&agent) => ended,
        ended = bridge::follow(&agent) => ended,
        ended = fib::rebuild::run(&agent) => ended,
        ended = store::keep(&agent) => ended,
        ended = serve => ended.map(drop),
        () = stop => Ok(()),
    };
    agent.with(|state| state.fib.mirror = None);
    if let Some(bridge) = &agent.settings.bridge {
        agent.with(State::leave_bridge);
        info!(bridge, "stopping; the bridge carries on alone");
    } else {
        let pins = agent.settings.pin_dir.display();
        info!(
            "stopping; the ports go on forwarding, but learn nothing. To detach them: fibd --teardown --pin-dir {pins}"
        );
    }
    outcome
}
