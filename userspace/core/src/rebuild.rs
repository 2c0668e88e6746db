//! When the table is rebuilt larger, smaller or under another seed, and the stages of that.

use anyhow::{Result, bail};
use tracing::{error, info};
use xorfib_switch::{Fdb, Generation, Millis, Replay, Snapshot};

use crate::{action::Action, sizing::Sizing};

const RETRY: Millis = 1000;
/// A table that fills its last third in this time is in a burst, which outruns mere doubling.
const BURST: Millis = 250;
/// A table that grew for a burst waits this long for the rest of it.
const SHRINK_AFTER: Millis = 5000;

pub struct Rebuilder {
    pub sizing: Sizing,
    pub rebuilds: u64,
    /// Why the last rebuild failed, until one succeeds.
    pub problem: Option<String>,
    stage: Stage,
    bulk: Bulk,
    started_at: Millis,
    swapped_at: Millis,
    retry_at: Millis,
    /// When a change last found the table under two thirds full.
    roomy_at: Millis,
}

enum Stage {
    Idle,
    /// For a table of this capacity.
    Copying(Snapshot, usize),
    Building,
    Replaying,
    /// Both tables get every change meanwhile, so it does not matter which port has which.
    Swapping,
    /// Some ports may have each table, so both are kept up to date until a swap succeeds.
    SwapFailed,
}

/// Many changes are made faster by building a table than by patching one.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Bulk {
    None,
    /// The changes are still coming, so a rebuild would be wasted.
    Open,
    Closed,
}

impl Rebuilder {
    pub(crate) fn new(sizing: Sizing) -> Self {
        Self {
            sizing,
            rebuilds: 0,
            problem: None,
            stage: Stage::Idle,
            bulk: Bulk::None,
            started_at: 0,
            swapped_at: 0,
            retry_at: 0,
            roomy_at: 0,
        }
    }

    /// Whether every change so far is in the data path. An error means that waiting is no use.
    pub fn is_settled(&self, fdb: &Fdb) -> Result<bool> {
        match (&self.problem, &self.stage) {
            (Some(problem), Stage::Idle | Stage::SwapFailed) if fdb.is_behind() => bail!(
                "the data path lacks some entries, and fibd keeps trying to load them: {problem}"
            ),
            _ => Ok(!fdb.is_behind()),
        }
    }

    /// Whether this many changes are better deferred to a rebuild; `None` until the one that is
    /// under way has ended. After `true`, none starts before [`Self::end_bulk`].
    pub(crate) fn begin_bulk(&mut self, fdb: &mut Fdb, changes: usize) -> Option<bool> {
        let outgrown = fdb.len() + changes > fdb.capacity();
        let worth_it = changes >= if outgrown { 256 } else { (fdb.len() / 4).max(4096) };
        if !worth_it && self.bulk != Bulk::Open {
            return Some(false);
        }
        self.bulk = Bulk::Open;
        fdb.expect(changes);
        matches!(self.stage, Stage::Idle | Stage::SwapFailed).then_some(true)
    }

    pub(crate) fn end_bulk(&mut self, fdb: &Fdb) {
        if self.bulk == Bulk::Open {
            self.bulk = if fdb.is_behind() { Bulk::Closed } else { Bulk::None };
        }
    }

    /// The switch has just made this many changes.
    pub(crate) fn note(&mut self, fdb: &Fdb, changes: usize, now: Millis) {
        if fdb.len().saturating_sub(changes) < fdb.capacity() / 3 * 2 {
            self.roomy_at = now;
        }
    }

    /// Does a short piece of any rebuild that is due, and says whether more is due at once.
    pub(crate) fn step(&mut self, fdb: &mut Fdb, actions: &mut Vec<Action>, now: Millis) -> bool {
        self.stage = match std::mem::replace(&mut self.stage, Stage::Idle) {
            Stage::Idle if now >= self.retry_at => match self.due(fdb, now) {
                Some(capacity) => {
                    self.started_at = now;
                    Stage::Copying(Snapshot::default(), capacity)
                }
                None => Stage::Idle,
            },
            Stage::Copying(mut snapshot, capacity) => match fdb.copy(&mut snapshot) {
                true => Stage::Copying(snapshot, capacity),
                false => {
                    actions
                        .push(Action::Build(snapshot, self.sizing.config(capacity.max(fdb.len()))));
                    Stage::Building
                }
            },
            Stage::Replaying => replay(fdb, actions),
            Stage::SwapFailed if now >= self.retry_at => {
                actions.push(Action::Swap);
                Stage::Swapping
            }
            waiting => waiting,
        };
        matches!(self.stage, Stage::Copying(..) | Stage::Replaying)
    }

    pub(crate) fn built(&mut self, fdb: &mut Fdb, outcome: Result<Box<Generation>>, now: Millis) {
        match outcome {
            Ok(next) => {
                fdb.stage(*next);
                self.stage = Stage::Replaying;
            }
            Err(error) => {
                fdb.end_rebuild();
                self.fail(&error, Stage::Idle, now);
            }
        }
    }

    pub(crate) fn swapped(
        &mut self,
        fdb: &mut Fdb,
        actions: &mut Vec<Action>,
        outcome: Result<()>,
        now: Millis,
    ) {
        if let Err(error) = outcome {
            return self.fail(&error, Stage::SwapFailed, now);
        }
        actions.extend(fdb.end_rebuild().map(Box::new).map(Action::Promote));
        actions.push(Action::ForgetReports);
        (self.stage, self.problem) = (Stage::Idle, None);
        (self.rebuilds, self.swapped_at) = (self.rebuilds + 1, now);
        if self.bulk == Bulk::Closed {
            self.bulk = Bulk::None;
        }
        let (capacity, entries) = (fdb.capacity(), fdb.len());
        info!(capacity, entries, ms = now - self.started_at, "rebuilt the table");
    }

    fn fail(&mut self, error: &anyhow::Error, stage: Stage, now: Millis) {
        error!("cannot rebuild the table: {error:#}");
        (self.stage, self.problem, self.retry_at) =
            (stage, Some(format!("{error:#}")), now + RETRY);
    }

    /// The capacity of the table to build now, if one is due.
    fn due(&mut self, fdb: &Fdb, now: Millis) -> Option<usize> {
        let (capacity, entries, sizing) = (fdb.capacity(), fdb.len(), self.sizing);
        let suits = sizing.suits(capacity, entries);
        let next = sizing.next(capacity, entries, fdb.update_failed());
        if suits && !fdb.is_behind() {
            self.problem = None;
        }
        match self.bulk {
            Bulk::Open => None,
            Bulk::Closed if !suits => Some(sizing.snug(entries)),
            _ if next > capacity && now < self.roomy_at + BURST => Some(sizing.for_burst(next)),
            _ if next < capacity && now < self.swapped_at + SHRINK_AFTER => {
                fdb.is_behind().then_some(capacity)
            }
            _ => (fdb.is_behind() || !suits).then_some(next),
        }
    }
}

fn replay(fdb: &mut Fdb, actions: &mut Vec<Action>) -> Stage {
    let outcome = fdb.replay();
    patch(fdb, actions);
    match outcome {
        Replay::More => Stage::Replaying,
        Replay::Done => {
            actions.push(Action::Swap);
            Stage::Swapping
        }
        // Another seed will do.
        Replay::Worse => {
            actions.extend(fdb.end_rebuild().map(Box::new).map(Action::Discard));
            Stage::Idle
        }
    }
}

/// Passes on what the tables' cells must do.
pub(crate) fn patch(fdb: &mut Fdb, actions: &mut Vec<Action>) {
    let [current, next] = fdb.take_updates();
    actions.extend((!current.is_empty()).then(|| Action::Patch(current)));
    actions.extend((!next.is_empty()).then(|| Action::PatchNext(next)));
}
