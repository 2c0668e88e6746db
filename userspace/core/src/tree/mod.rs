//! The switch's part in a spanning tree: it tells [`xorfib_stp`] of ports and BPDUs, and turns its
//! answers into port states, flushes and frames.

mod member;
mod memo;
mod status;

use std::{collections::BTreeMap, mem};

use tracing::{info, warn};
use xorfib_layout::PortId;
use xorfib_stp::{Action as Order, Bpdu, Bridge, BridgeId, State};
use xorfib_switch::{Millis, PortSettings};

use crate::{
    action::{Action, Job, OwnJob, TreeAction},
    ports::Ports,
};
use member::Member;
use memo::Memo;

/// How often the protocol's timers run.
const TICK: Millis = 200;
/// The kernel may take a second to announce a carrier, and the neighbour's first BPDU comes sooner.
const CARRIER_DELAY: Millis = 1500;

pub struct Tree {
    bridge: Bridge,
    /// The ports that have an interface.
    members: BTreeMap<PortId, Member>,
    /// What the next agent would find.
    memo: Memo,
    /// The root that the log last named.
    root: BridgeId,
    pub(crate) poll_at: Millis,
    /// The malformed BPDUs of all ports, those that have left included.
    pub bad_bpdus: u64,
}

/// What [`Tree::poll`] asks for, to be done in order.
pub(crate) enum Output {
    /// The port's [`Tree::state`] has changed.
    Changed(PortId),
    Flush(PortId),
    Act(TreeAction),
}

impl Tree {
    /// `memo` is the last agent's latest [`TreeAction::Save`], or empty, and `lease` its latest
    /// [`TreeAction::Lease`].
    pub fn new(id: BridgeId, memo: &[u8], lease: Millis, now: Millis) -> Self {
        let (bridge, members) = match Memo::decode(memo) {
            Some(memo) => (Bridge::restore(id, &memo.snapshot, lease, now), memo.members()),
            None => (Bridge::new(id, now), BTreeMap::new()),
        };
        let (memo, root) = (Memo::default(), bridge.root());
        Self { bridge, members, memo, root, poll_at: 0, bad_bpdus: 0 }
    }

    pub(crate) fn members(&self) -> impl Iterator<Item = PortId> {
        self.members.keys().copied()
    }

    /// What the port may do.
    pub(crate) fn state(&self, id: PortId) -> State {
        self.members.get(&id).map_or(State::Discarding, |member| member.state)
    }

    /// Takes in what has become of a port.
    pub(crate) fn update(
        &mut self,
        id: PortId,
        settings: Option<&PortSettings>,
        ports: &Ports,
        now: Millis,
    ) {
        let interface = ports.get(id).and_then(|port| port.interface.as_ref());
        let ifindex = interface.map(|it| it.link.index);
        if self.members.get(&id).is_some_and(|member| Some(member.ifindex) != ifindex) {
            self.members.remove(&id);
            self.bridge.remove_port(id);
            self.poll_at = 0;
        }
        let Some((interface, settings)) = interface.zip(settings) else { return };
        let member = self.members.entry(id).or_default();
        let Some(config) = member.update(interface, settings, ports) else { return };
        self.bridge.set_port(id, config);
        self.poll_at = 0;
        let early = member.early.take_if(|(_, at)| config.enabled && now < *at + CARRIER_DELAY);
        if let Some((bpdu, _)) = early {
            self.hear(id, &bpdu, ports, now);
        }
    }

    /// A frame to the spanning tree's address came in on the port. If that seems to be down, this
    /// gives the job of looking it up.
    pub(crate) fn receive(
        &mut self,
        id: PortId,
        frame: &[u8],
        ports: &Ports,
        now: Millis,
    ) -> Option<Action> {
        let member = self.members.get_mut(&id)?;
        match Bpdu::parse(frame) {
            Ok(bpdu) if member.config?.enabled => self.hear(id, &bpdu, ports, now),
            Ok(bpdu) => {
                let last = member.early.replace((bpdu, now));
                let is_first = last.is_none_or(|(_, at)| now >= at + CARRIER_DELAY);
                return is_first.then_some(Action::Job(Job::Own(OwnJob::Recheck(id))));
            }
            Err(fault) => {
                if member.bad_bpdus == 0 {
                    warn!(port = ports.name(id), "dropping a malformed BPDU: {fault}");
                }
                member.bad_bpdus += 1;
                self.bad_bpdus += 1;
            }
        }
        None
    }

    /// The programs have blocked a guarded port, if it was not the tree that did.
    pub(crate) fn guard_tripped(&mut self, id: PortId, ports: &Ports) {
        if self.state(id) == State::Forwarding {
            self.shut(id, ports);
        }
    }

    /// See [`Bridge::prepare_to_stop`].
    pub(crate) fn prepare_to_stop(&mut self) {
        self.bridge.prepare_to_stop();
        self.poll_at = 0;
    }

    /// Runs the protocol, if it is due.
    pub(crate) fn poll(&mut self, ports: &Ports, now: Millis) -> Vec<Output> {
        if now < self.poll_at {
            return Vec::new();
        }
        self.poll_at = now + TICK;
        let (orders, mut outputs) = (self.bridge.poll(now), Vec::new());
        let memo = Memo::new(self.bridge.snapshot(), &self.members);
        if memo != self.memo {
            outputs.push(Output::Act(TreeAction::Save(memo.encode())));
            self.memo = memo;
        }
        let root = self.bridge.root();
        if mem::replace(&mut self.root, root) != root {
            let port = self.bridge.root_port().map(|port| ports.name(port));
            info!(%root, port, "the spanning tree has a new root");
        }
        outputs.extend(orders.into_iter().filter_map(|order| self.output(order, ports)));
        outputs
    }

    fn output(&mut self, order: Order, ports: &Ports) -> Option<Output> {
        match order {
            Order::SetState(id, state) => {
                let old = mem::replace(&mut self.members.get_mut(&id)?.state, state);
                (old != state).then_some(Output::Changed(id))
            }
            Order::Flush(id) => Some(Output::Flush(id)),
            Order::RenewLease { until } => Some(Output::Act(TreeAction::Lease(until))),
            Order::Send(id, bpdu) => {
                let source = ports.get(id)?.link()?.mac.unwrap_or(self.bridge.id().address());
                Some(Output::Act(TreeAction::Send(id, bpdu.to_frame(source))))
            }
        }
    }

    fn hear(&mut self, id: PortId, bpdu: &Bpdu, ports: &Ports, now: Millis) {
        let Some(member) = self.members.get_mut(&id) else { return };
        if member.config.is_some_and(|config| config.bpdu_guard) {
            return self.shut(id, ports);
        }
        member.leads_to_bridge = true;
        self.bridge.receive(id, bpdu, now);
        self.poll_at = 0;
    }

    fn shut(&mut self, id: PortId, ports: &Ports) {
        if self.bridge.trip_guard(id) {
            warn!(port = ports.name(id), "{}", status::SHUT);
            self.poll_at = 0;
        }
    }
}
