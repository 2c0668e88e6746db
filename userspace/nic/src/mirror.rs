//! The handle through which a switch keeps a NIC up to date.

use std::{
    io,
    sync::{Arc, mpsc},
    thread,
    time::{Duration, Instant},
};

use xorfib_layout::{Code, Geometry, Key};

use crate::{
    Capacity, CardPort, Error, Event, PortState, Status, Target,
    backlog::{Backlog, Table},
    worker::{Question, Shared, Worker},
};

/// Keys looked up at once. Patches and reports get their turn in between.
const QUESTION_KEYS: usize = 2048;

/// The longest wait for one batch of keys, which may be queued behind a whole load.
const ANSWER_WAIT: Duration = Duration::from_secs(10);

/// The longest that dropping a mirror waits for the NIC to enter bypass.
const STOP_WAIT: Duration = Duration::from_secs(1);

/// Keeps one NIC equal to the table and ports that it is given.
///
/// Only [`lookup`](Self::lookup) waits for the NIC. Dropping the mirror puts the NIC into bypass,
/// since nobody is left to keep it right.
pub struct Mirror {
    shared: Arc<Shared>,
}

impl Mirror {
    /// Starts the driver's thread, which calls `on_event`. The NIC need not be there yet.
    pub fn start(target: Target, on_event: impl FnMut(Event) + Send + 'static) -> io::Result<Self> {
        let shared = Arc::new(Shared::new());
        let worker = Worker::new(target, Arc::clone(&shared), Box::new(on_event));
        thread::Builder::new().name("fpga".into()).spawn(|| worker.run())?;
        Ok(Self { shared })
    }

    /// Replaces the whole table with these packed cells.
    pub fn load(&self, geometry: Geometry, cells: &[u8]) {
        let table = Table::new(geometry, cells);
        self.change(|backlog| backlog.load(table));
    }

    /// Gives cells, named by their index in the whole table, new values, all at once.
    pub fn patch(&self, writes: &[(u32, u32)]) {
        self.change(|backlog| backlog.patch(writes));
    }

    /// Sets whether keys carry a VLAN. At first they do not.
    pub fn set_vlan_aware(&self, vlan_aware: bool) {
        self.change(|backlog| backlog.set_vlan_aware(vlan_aware));
    }

    /// Sets a port, or with `None` leaves it to the host. This keeps its place among the patches.
    pub fn set_port(&self, at: CardPort, port: Option<PortState>) {
        self.change(|backlog| backlog.set_port(at, port));
    }

    /// Lets the NIC serve until `until`, or with `None` puts it into bypass. Never blocks.
    ///
    /// The table is kept up to date in bypass, so a new lease needs no load. If this process stops,
    /// the NIC's own timer ends the lease about 20 ms late. Until the first call there is no limit.
    pub fn lease(&self, until: Option<Instant>) {
        let was_held = self.shared.lease.remaining().is_some();
        self.shared.lease.set(until);
        // Without the lock this can be missed, and the driver's next poll makes up for it.
        if was_held != self.shared.lease.remaining().is_some() {
            self.shared.changed.notify_all();
        }
    }

    /// What the NIC that was last within reach can do.
    pub fn capacity(&self) -> Option<Capacity> {
        self.shared.lock().capacity
    }

    /// How the mirror is doing.
    pub fn status(&self) -> Status {
        let state = self.shared.lock();
        let leased = self.shared.lease.remaining().is_some();
        let serving = leased && state.serves_until.is_some_and(|until| Instant::now() < until);
        let problem = state.problem.as_ref().or((!leased).then_some(&Error::NoLease));
        Status {
            in_sync: serving && state.held == Some(state.backlog.revision()),
            problem: problem.cloned(),
            loads: state.loads,
            counters: state.counters,
            ports: state.ports.clone(),
        }
    }

    /// What the NIC answers for each key, once it has all that was handed over before this call.
    pub fn lookup(&self, keys: &[Key]) -> Result<Vec<Code>, Error> {
        let mut codes = Vec::with_capacity(keys.len());
        for keys in keys.chunks(QUESTION_KEYS) {
            let (reply, answer) = mpsc::channel();
            let mut state = self.shared.lock();
            // The driver finds any other problem again at once, if it is still there.
            if state.problem == Some(Error::NoAnswer) || state.stopped {
                return Err(Error::NoAnswer);
            }
            state.questions.push(Question { keys: keys.to_vec(), reply });
            drop(state);
            self.shared.changed.notify_all();
            codes.extend(answer.recv_timeout(ANSWER_WAIT).map_err(|_| Error::NoAnswer)??);
        }
        Ok(codes)
    }

    fn change<T>(&self, change: impl FnOnce(&mut Backlog) -> T) -> T {
        let mut state = self.shared.lock();
        // A driver that is behind, or has a problem, comes back by itself.
        let idle = state.held == Some(state.backlog.revision());
        let result = change(&mut state.backlog);
        drop(state);
        if idle {
            self.shared.changed.notify_all();
        }
        result
    }
}

impl Drop for Mirror {
    fn drop(&mut self) {
        self.shared.lock().stopping = true;
        self.shared.changed.notify_all();
        self.shared.wait(STOP_WAIT, |state| state.stopped);
    }
}
