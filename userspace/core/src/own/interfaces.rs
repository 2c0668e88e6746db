//! What the port worker says of the ports' interfaces, and what is asked of it.

use std::{collections::BTreeSet, net::IpAddr};

use anyhow::Result;
use xorfib_layout::PortId;
use xorfib_net::Link;
use xorfib_switch::Millis;

use super::{chores::Chores, store::Store};
use crate::{
    action::{Action, Job, OwnJob, Wanted},
    ports::Interface,
    record::{Declaration, Identity},
    state::State,
};

/// A port's interface, or why it has none.
type Outcome = Result<Box<Interface>, Option<String>>;

#[derive(Default)]
pub struct Interfaces {
    /// The answer to [`OwnJob::Inspect`].
    pub inspected: Option<Result<(Box<Link>, Vec<IpAddr>)>>,
    pub chores: Chores,
    /// The port whose interface a command is changing, and the latest news of it. That is held
    /// back until the command is stored, or taken back.
    held: Option<(PortId, Outcome)>,
    /// Ports that seemed down when a frame came.
    rechecking: BTreeSet<PortId>,
    syncs_asked: u64,
    syncs_done: u64,
}

/// The interface that a port is to have.
pub fn wanted(identity: &Identity) -> Option<Wanted> {
    let names = [identity.name.clone(), identity.added_as.clone()];
    (!identity.parked).then_some(Wanted {
        names,
        hook: identity.hook,
        transient: identity.transient,
    })
}

pub fn ask(state: &mut State, job: OwnJob) {
    state.actions.push(Action::Job(Job::Own(job)));
}

impl Interfaces {
    /// Whether a report from the port is to be believed. The kernel may take a second to announce
    /// a carrier, and frames come sooner. So a port that seems down learns, and is looked up.
    pub fn carries_frames(&mut self, state: &mut State, id: PortId) -> bool {
        let Some(link) = state.ports.get(id).and_then(|port| port.link()) else { return false };
        if link.dormant {
            return false;
        }
        if !link.carrier && self.rechecking.insert(id) {
            ask(state, OwnJob::Recheck(id));
        }
        true
    }

    pub fn rechecked(&mut self, state: &mut State, id: PortId) {
        self.rechecking.remove(&id);
        self.flush_if_down(state, id);
    }

    pub fn report(
        &mut self,
        state: &mut State,
        store: &mut Store,
        id: PortId,
        outcome: Outcome,
        now: Millis,
    ) {
        if let Some((_, latest)) = self.held.as_mut().filter(|(held, _)| *held == id) {
            *latest = outcome;
            return;
        }
        let Some(port) = state.ports.edit(id) else { return };
        match outcome {
            Ok(interface) => {
                if !port.identity.is_up_to_date(&interface.link) {
                    port.identity.update(&interface.link);
                    store.note_port(id);
                }
                (port.interface, port.reason) = (Some(*interface), None);
            }
            Err(reason) => {
                if port.interface.take().is_some() {
                    port.absent_since = now;
                }
                port.reason = reason;
                self.rechecking.remove(&id);
                if port.identity.transient {
                    self.chores.remove(id, self.syncs_done);
                }
            }
        }
        self.flush_if_down(state, id);
    }

    pub fn matched(&mut self, ifindex: u32, found: Option<(String, Box<Declaration>)>) {
        self.chores.set_match(ifindex, found, self.syncs_done);
    }

    /// Has the worker give the port another interface, or none. Once the mark has passed,
    /// [`Self::held`] has the outcome.
    pub fn assign(&mut self, state: &mut State, id: PortId, wanted: Option<Wanted>) -> u64 {
        self.held = Some((id, Err(None)));
        ask(state, OwnJob::Assign(id, wanted));
        self.sync(state)
    }

    pub fn held(&self) -> Option<&Outcome> {
        self.held.as_ref().map(|(_, outcome)| outcome)
    }

    /// Lets the news that was held back take effect.
    pub fn release(&mut self, state: &mut State, store: &mut Store, now: Millis) {
        if let Some((id, outcome)) = self.held.take() {
            self.report(state, store, id, outcome, now);
        }
    }

    /// A mark for all that has been asked of the worker, and has happened to interfaces, so far.
    pub fn sync(&mut self, state: &mut State) -> u64 {
        ask(state, OwnJob::Sync);
        self.syncs_asked += 1;
        self.syncs_asked
    }

    pub fn synced(&mut self) {
        self.syncs_done += 1;
    }

    pub fn has_synced(&self, mark: u64) -> bool {
        self.syncs_done >= mark
    }

    /// While a port is being looked up, news that it is down may be older than its frames.
    fn flush_if_down(&self, state: &mut State, id: PortId) {
        let running =
            state.ports.get(id).and_then(|port| port.link()).is_some_and(Link::is_running);
        if !running && !self.rechecking.contains(&id) {
            state.switch.flush(id);
        }
    }
}
