//! Whoever owns the ports and entries: the agent with its store, or a Linux bridge.

use anyhow::Result;
use xorfib_layout::{Key, PortId};
use xorfib_protocol::{PortState, Request};
use xorfib_switch::{Change, Millis, Sighting};

use crate::{event::AuthorityEvent, journal::Edit, ports::Port, state::State};

/// How far a piece of work has come.
pub enum Progress<T> {
    /// It can go on once the driver has had a turn.
    Busy,
    /// It needs an event first.
    Waiting,
    Done(T),
}

/// The value of [`Progress::Done`]; or else returns the progress from the calling function.
macro_rules! done {
    ($progress:expr) => {
        match $progress {
            $crate::authority::Progress::Done(value) => value,
            $crate::authority::Progress::Busy => return Ok($crate::authority::Progress::Busy),
            $crate::authority::Progress::Waiting => return Ok($crate::authority::Progress::Waiting),
        }
    };
}
pub(crate) use done;

/// What a command asks of the authority.
pub enum Work {
    /// Edits that have been checked against the ports and the limits.
    Edits(Vec<Edit>),
    /// A request that changes a port.
    Port(Request),
}

/// Why the fast path may not run.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Objection {
    pub reason: String,
    /// Whether it ends by itself, once the agent has caught up.
    pub passing: bool,
}

pub trait Authority {
    /// A frame from `key` came in on the port.
    fn see(&mut self, state: &mut State, key: Key, port: PortId, now: Millis) -> Sighting;

    /// These entries have just changed, for any reason.
    fn observe(&mut self, state: &State, changes: &[Change]);

    fn handle(&mut self, state: &mut State, event: AuthorityEvent, now: Millis);

    /// Does a short piece of what is due, and gives the time at which more will be.
    fn step(&mut self, state: &mut State, now: Millis) -> Millis;

    /// Takes on a command. There is one at a time.
    fn begin(&mut self, state: &mut State, work: Work) -> Result<()>;

    /// Takes on a command of its own making, if one is due, and says whether it has.
    fn begin_chore(&mut self, _: &mut State, _: Millis) -> bool {
        false
    }

    /// Goes on with the command, which ends with any note for the operator. It takes effect whole,
    /// or after an error not at all.
    fn poll(&mut self, state: &mut State, now: Millis) -> Result<Progress<Option<String>>>;

    /// Until when the fast path may run. The programs, the NIC and `status` all follow this.
    fn lease(&self, state: &State, now: Millis) -> Result<Millis, Objection>;

    /// Starts to take in all that has happened in the kernel so far, and gives a mark for that.
    fn catch_up(&mut self, state: &mut State) -> u64;

    fn has_caught_up(&self, mark: u64) -> bool;

    /// Does what must precede an exit, and says whether that is done.
    fn stop(&mut self, state: &mut State) -> bool;

    /// The state of a port that is not down, given whether the fast path may run.
    fn port_state(&self, port: &Port, leased: bool) -> PortState;

    /// The name of the bridge that is followed.
    fn bridge(&self) -> Option<&str>;

    /// What needs the operator's attention.
    fn warnings(&self) -> Vec<String>;
}
