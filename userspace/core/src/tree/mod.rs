//! The switch's part in a spanning tree: it tells [`xorfib_stp`] of ports and BPDUs, and turns its
//! answers into port states, flushes and frames.

mod member;
mod memo;
mod status;

use std::{collections::BTreeMap, mem};

use tracing::{info, warn};
use xorfib_layout::PortId;
use xorfib_stp::{Action as Order, Bpdu, Bridge, BridgeId, State as PortState};
use xorfib_switch::Millis;

use crate::{
    action::{Action, Job, OwnJob, TreeAction},
    state::State,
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

impl State {
    /// Runs a spanning tree. `memo` is the last agent's latest [`TreeAction::Save`], or empty, and
    /// `lease` its latest [`TreeAction::Lease`]. The next event must bring every port's interface.
    pub fn start_tree(&mut self, id: BridgeId, memo: &[u8], lease: Millis, now: Millis) {
        let (bridge, members) = match Memo::decode(memo) {
            Some(memo) => (Bridge::restore(id, &memo.snapshot, lease, now), memo.members()),
            None => (Bridge::new(id, now), BTreeMap::new()),
        };
        self.ports.changed.extend(members.keys());
        let (memo, root) = (Memo::default(), bridge.root());
        self.tree = Some(Tree { bridge, members, memo, root, poll_at: 0, bad_bpdus: 0 });
    }

    /// What spanning tree lets the port do. Without one, everything.
    pub(crate) fn tree_state(&self, id: PortId) -> PortState {
        self.tree.as_ref().map_or(PortState::Forwarding, |tree| {
            tree.members.get(&id).map_or(PortState::Discarding, |member| member.state)
        })
    }

    /// Tells the tree what has become of a port.
    pub(crate) fn update_member(&mut self, id: PortId, now: Millis) {
        let Some(Tree { bridge, members, poll_at, .. }) = &mut self.tree else { return };
        let interface = self.ports.get(id).and_then(|port| port.interface.as_ref());
        let ifindex = interface.map(|it| it.link.index);
        if members.get(&id).is_some_and(|member| Some(member.ifindex) != ifindex) {
            members.remove(&id);
            bridge.remove_port(id);
            *poll_at = 0;
        }
        let Some((interface, port)) = interface.zip(self.switch.port(id)) else { return };
        let member = members.entry(id).or_default();
        let Some(config) = member.update(interface, &port.settings, &self.ports) else { return };
        bridge.set_port(id, config);
        *poll_at = 0;
        let early = member.early.take_if(|(_, at)| config.enabled && now < *at + CARRIER_DELAY);
        if let Some((bpdu, _)) = early {
            self.hear(id, bpdu, now);
        }
    }

    /// A frame to the spanning tree's address came in on the port.
    pub(crate) fn receive_bpdu(&mut self, id: PortId, frame: &[u8], now: Millis) {
        let Some(tree) = &mut self.tree else { return };
        let Some(member) = tree.members.get_mut(&id) else { return };
        match Bpdu::parse(frame) {
            Ok(bpdu) => self.hear(id, bpdu, now),
            Err(fault) => {
                if member.bad_bpdus == 0 {
                    warn!(port = self.ports.name(id), "dropping a malformed BPDU: {fault}");
                }
                member.bad_bpdus += 1;
                tree.bad_bpdus += 1;
            }
        }
    }

    fn hear(&mut self, id: PortId, bpdu: Bpdu, now: Millis) {
        let Some(tree) = &mut self.tree else { return };
        let Some(member) = tree.members.get_mut(&id) else { return };
        let config = member.config.unwrap_or_default();
        if !config.enabled {
            if member.early.replace((bpdu, now)).is_none_or(|(_, at)| now >= at + CARRIER_DELAY) {
                self.actions.push(Action::Job(Job::Own(OwnJob::Recheck(id))));
            }
        } else if config.bpdu_guard {
            tree.shut(id, self.ports.name(id));
        } else {
            member.leads_to_bridge = true;
            tree.bridge.receive(id, &bpdu, now);
            tree.poll_at = 0;
        }
    }

    /// The programs have blocked a guarded port, if it was not the tree that did.
    pub(crate) fn guard_tripped(&mut self, id: PortId) {
        if self.tree_state(id) == PortState::Forwarding {
            self.tree.iter_mut().for_each(|tree| tree.shut(id, self.ports.name(id)));
        }
    }

    /// Runs the protocol if it is due, and passes its orders on in their order.
    pub(crate) fn poll_tree(&mut self, now: Millis) {
        let Some(tree) = self.tree.as_mut().filter(|tree| now >= tree.poll_at) else { return };
        tree.poll_at = now + TICK;
        let orders = tree.bridge.poll(now);
        let memo = Memo::new(tree.bridge.snapshot(), &tree.members);
        if memo != tree.memo {
            self.actions.push(Action::Tree(TreeAction::Save(memo.encode())));
            tree.memo = memo;
        }
        let (id, root) = (tree.bridge.id(), tree.bridge.root());
        if mem::replace(&mut tree.root, root) != root {
            let port = tree.bridge.root_port().map(|port| self.ports.name(port));
            info!(%root, port, "the spanning tree has a new root");
        }
        for order in orders {
            match order {
                Order::SetState(port, state) => self.set_tree_state(port, state),
                Order::Flush(port) => self.switch.flush(port),
                Order::RenewLease { until } => {
                    self.actions.push(Action::Tree(TreeAction::Lease(until)))
                }
                Order::Send(port, bpdu) => {
                    let source = self.ports.get(port).and_then(|port| port.link()?.mac);
                    let frame = bpdu.to_frame(source.unwrap_or(id.address()));
                    self.actions.push(Action::Tree(TreeAction::Send(port, frame)));
                }
            }
        }
    }

    fn set_tree_state(&mut self, id: PortId, state: PortState) {
        let member = self.tree.as_mut().and_then(|tree| tree.members.get_mut(&id));
        if member.is_some_and(|member| mem::replace(&mut member.state, state) != state) {
            self.publish_port(id);
        }
    }
}

impl Tree {
    /// See [`Bridge::prepare_to_stop`].
    pub(crate) fn prepare_to_stop(&mut self) {
        self.bridge.prepare_to_stop();
        self.poll_at = 0;
    }

    fn shut(&mut self, id: PortId, port: &str) {
        if self.bridge.trip_guard(id) {
            warn!(port, "{}", status::SHUT);
            self.poll_at = 0;
        }
    }
}
