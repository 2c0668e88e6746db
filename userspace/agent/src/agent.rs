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
    control, fib, learning, metrics, ports, process,
    settings::Settings,
    startup,
    state::State,
    store::{self, Store},
};

pub struct Agent {
    pub settings: Settings,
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
pub async fn run(settings: Settings) -> Result<()> {
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let pins = xorfib_datapath::Pins::open(&settings.pin_dir)?;
    let socket = control::Socket::bind(&settings.socket)?;
    let scrapes = settings.metrics.map(metrics::bind).transpose()?;
    let (mut state, store) = startup::own_ports(&settings, pins)?;
    let sightings = learning::start_mirror(&mut state, settings.fpga.clone())?;
    info!(ports = state.ports.iter().count(), entries = state.switch.len(), "forwarding");
    let agent = Rc::new(Agent {
        settings,
        started: process::now(),
        commands: Mutex::default(),
        store: Mutex::new(Some(store)),
        rebuilt: Notify::new(),
        state: RefCell::new(state),
    });
    process::release_memory();
    let _ = sd_notify::notify(false, &[sd_notify::NotifyState::Ready]);

    let stop = async {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        // The other tasks still run, so a write that is under way ends first.
        if let Err(error) = store::save(&agent).await {
            warn!("the latest learned entries are not stored: {error:#}");
        }
    };
    tokio::select! {
        biased;
        ended = learning::from_kernel(&agent) => ended?,
        ended = learning::from_nic(&agent, sightings) => ended?,
        ended = learning::age(&agent) => ended?,
        ended = ports::follow(&agent) => ended?,
        ended = fib::rebuild::run(&agent) => ended?,
        ended = store::keep(&agent) => ended?,
        ended = control::serve(&agent, &socket) => ended?,
        ended = metrics::serve(&agent, scrapes) => ended?,
        () = stop => {}
    }
    agent.with(|state| state.fib.mirror = None);
    info!(
        "stopping; the ports go on forwarding, but learn nothing. To detach them: fibd --teardown --pin-dir {}",
        agent.settings.pin_dir.display()
    );
    Ok(())
}
