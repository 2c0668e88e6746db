//! What the driver shares with the tasks that serve clients, all of which run on its thread.

use std::{
    cell::{Cell, RefCell},
    collections::HashMap,
    rc::Rc,
};

use anyhow::{Context, Result};
use prometheus::{Histogram, HistogramOpts, exponential_buckets};
use tokio::sync::{Notify, oneshot};
use xorfib_core::{Core, Event};
use xorfib_protocol::{Request, Row};
use xorfib_switch::Millis;

use crate::{
    backends::Backends,
    monitor::Monitors,
    process::now,
    settings::Settings,
    workers::{Events, WorkerThread},
};

/// A command's outcome, with any note for the operator.
type Outcome = Result<Option<String>>;

/// Nothing here is borrowed across an `await`.
pub struct Agent {
    pub settings: Rc<Settings>,
    pub started: Millis,
    pub core: RefCell<Core>,
    pub backends: RefCell<Backends>,
    pub monitors: RefCell<Monitors>,
    pub worker: WorkerThread,
    /// Seconds from a new or moved source's frame to its patch.
    pub latency: Histogram,
    /// Has the driver take a turn.
    pub wake: Notify,
    /// Rung after each of its turns.
    pub turned: Notify,
    events: Events,
    /// The commands that wait for their replies, by ticket.
    waiting: RefCell<HashMap<u64, oneshot::Sender<Outcome>>>,
    tickets: Cell<u64>,
}

impl Agent {
    pub fn new(
        settings: Rc<Settings>,
        core: Core,
        backends: Backends,
        worker: WorkerThread,
        events: Events,
    ) -> Result<Self> {
        let help = "From a new or moved source's frame to its entry being live";
        let options = HistogramOpts::new("xorfib_learning_latency_seconds", help);
        Ok(Self {
            settings,
            started: now(),
            core: RefCell::new(core),
            backends: RefCell::new(backends),
            monitors: RefCell::default(),
            worker,
            latency: Histogram::with_opts(options.buckets(exponential_buckets(8e-6, 2.0, 18)?))?,
            wake: Notify::new(),
            turned: Notify::new(),
            events,
            waiting: RefCell::default(),
            tickets: Cell::new(0),
        })
    }

    /// Lends the core. Between the driver's turns, the back ends have all that it has decided.
    pub fn read<T>(&self, read: impl FnOnce(&Core) -> T) -> T {
        read(&self.core.borrow())
    }

    pub fn send(&self, event: impl Into<Event>) {
        self.events.send(event);
    }

    pub fn events(&self) -> Events {
        self.events.clone()
    }

    /// Has the core carry out a request that changes something.
    pub async fn command(&self, request: Request, rows: Vec<Vec<Row>>) -> Outcome {
        let (ticket, (sender, reply)) =
            (self.tickets.replace(self.tickets.get() + 1), oneshot::channel());
        self.waiting.borrow_mut().insert(ticket, sender);
        self.send(Event::Command { ticket, request, rows });
        reply.await.context("fibd is stopping")?
    }

    pub fn reply(&self, ticket: u64, outcome: Outcome) {
        if let Some(sender) = self.waiting.borrow_mut().remove(&ticket) {
            _ = sender.send(outcome);
        }
    }

    /// Waits until the core knows of all that has happened to interfaces, or in the bridge, so far.
    pub async fn catch_up(&self) {
        let mark = self.core.borrow_mut().catch_up();
        self.wake.notify_one();
        while !self.read(|core| core.has_caught_up(mark)) {
            self.turned.notified().await;
        }
    }

    /// Waits until every change so far is in the data path.
    pub async fn settle(&self) -> Result<()> {
        while !self.read(|core| core.state.is_settled())? {
            self.turned.notified().await;
        }
        Ok(())
    }
}
