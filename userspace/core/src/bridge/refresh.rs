//! Keeping the bridge's entries alive when it no longer sees their frames.
//!
//! A probed address's next frame goes through the bridge, which refreshes its entry. The frames
//! before the probe did not, so the agent refreshes the entry when it sets a probe.

use std::collections::VecDeque;

use xorfib_layout::Key;
use xorfib_switch::{Change, Kind};

use crate::{
    action::{Action, BridgeJob, Job},
    state::State,
};

/// Few, because a survey waits behind them, and because their entries can move meanwhile.
const PER_JOB: usize = 32;

#[derive(Default)]
pub struct Refreshes {
    due: VecDeque<Key>,
    under_way: bool,
}

impl Refreshes {
    pub fn clear(&mut self) {
        self.due.clear();
    }

    /// Notes the entries that have just got a probe.
    pub fn observe(&mut self, state: &State, changes: &[Change]) {
        // A longer backlog would only name the same entries again.
        let room = (2 * state.switch.fdb.len()).saturating_sub(self.due.len());
        let probes = changes.iter().filter(|change| !change.is_visible());
        let due = probes.filter(|change| change.after.is_some_and(|entry| entry.probed));
        self.due.extend(due.take(room).map(|change| change.key));
    }

    /// Sends the next few on their way, and says whether more is due at once.
    pub fn step(&mut self, state: &mut State) -> bool {
        if self.under_way {
            return false;
        }
        let keys = self.due.drain(..self.due.len().min(PER_JOB));
        let entries: Vec<_> =
            keys.filter_map(|key| Some((key, interface_of(state, key)?))).collect();
        if entries.is_empty() {
            return !self.due.is_empty();
        }
        self.under_way = true;
        state.actions.push(Action::Job(Job::Bridge(BridgeJob::Refresh(entries))));
        false
    }

    pub fn refreshed(&mut self) {
        self.under_way = false;
    }
}

/// The interface of a learned entry whose frames the fast path takes.
fn interface_of(state: &State, key: Key) -> Option<u32> {
    let entry = state.switch.get(key).filter(|entry| entry.kind == Kind::Dynamic)?;
    let learns = state.switch.port(entry.port)?.settings.learning;
    state.ports.get(entry.port).filter(|port| learns && port.live).map(|port| port.identity.ifindex)
}
