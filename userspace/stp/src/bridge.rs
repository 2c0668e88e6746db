//! One bridge: its inputs, its clock and its outputs.

use std::mem::take;

use xorfib_layout::PortId;

use crate::{
    Millis,
    bpdu::Bpdu,
    port::{Info, PortConfig, Role, State},
    roles::{self, Ports, RootPath},
    snapshot::Snapshot,
    topology,
    vector::{BridgeId, Times, seconds},
};

const HELLO: Millis = seconds(Times::DEFAULT.hello);

/// How long after a hello the data path keeps BPDUs for the bridge. From then on it must relay
/// them, for neighbours forget the bridge 5 to 6 s after its last hello.
pub const LEASE: Millis = 2 * HELLO;

/// To be carried out in order: ports close before others open, and before a BPDU says so.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// An edge port whose link is down is left forwarding, so that it loses no frame before the
    /// caller hears that the link is back.
    SetState(PortId, State),
    /// Forget the addresses learned on the port.
    Flush(PortId),
    Send(PortId, Bpdu),
    /// See [`LEASE`].
    RenewLease {
        until: Millis,
    },
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortStatus {
    pub role: Role,
    pub state: State,
    pub cost: u32,
    /// Whether it is an edge now. A BPDU ends that, whatever the configuration says.
    pub edge: bool,
    /// Its neighbour speaks only classic STP.
    pub classic: bool,
    /// The BPDU guard has shut it.
    pub shut: bool,
}

/// Give it events, and then [`poll`](Self::poll) it. Poll it a few times a second besides.
#[derive(Clone, Debug)]
pub struct Bridge {
    path: RootPath,
    ports: Ports,
    now: Millis,
    next_hello: Millis,
    lease: Millis,
    /// The root path from before a lapse of the lease, until the root port hears it again.
    unconfirmed: Option<RootPath>,
    topology_changes: u64,
}

impl Bridge {
    pub fn new(id: BridgeId, now: Millis) -> Self {
        Self::restore(id, &Snapshot::default(), now + LEASE, now)
    }

    /// Carries on from a bridge whose last lease was until `lease`. Set or remove each of its
    /// [`ports`](Self::ports) before the first poll.
    pub fn restore(id: BridgeId, snapshot: &Snapshot, lease: Millis, now: Millis) -> Self {
        let ports = snapshot.ports();
        let path = RootPath::best(id, &ports);
        let lease = if snapshot.resuming { 0 } else { lease };
        Self { path, ports, now, next_hello: now, lease, unconfirmed: None, topology_changes: 0 }
    }

    /// Save it after a poll and before carrying out the actions, so that it is never behind them.
    pub fn snapshot(&self) -> Snapshot {
        Snapshot::of(&self.ports, self.unconfirmed.is_some())
    }

    /// Adds a port, or changes one.
    pub fn set_port(&mut self, id: PortId, config: PortConfig) {
        self.ports.entry(id).or_default().configure(config);
    }

    /// The port must already have stopped forwarding.
    pub fn remove_port(&mut self, id: PortId) {
        self.ports.remove(&id);
    }

    pub fn receive(&mut self, id: PortId, bpdu: &Bpdu, now: Millis) {
        self.settle(now);
        let Some(port) = self.ports.get_mut(&id) else { return };
        if let Bpdu::Config(message) | Bpdu::Rapid(message) = bpdu
            && (port.role, port.vector) == (Role::Root, message.vector)
        {
            self.unconfirmed = None;
        }
        port.receive(bpdu);
    }

    /// Does what a BPDU does to a guarded port, and says whether that has shut it.
    pub fn trip_guard(&mut self, id: PortId) -> bool {
        self.ports.get_mut(&id).is_some_and(|port| port.trip_guard())
    }

    /// Brings the next hello forward, so that a restart has the whole of a lease.
    pub fn prepare_to_stop(&mut self) {
        self.next_hello = self.now;
    }

    pub fn poll(&mut self, now: Millis) -> Vec<Action> {
        self.settle(now);
        let mut actions = Vec::new();
        for state in [State::Discarding, State::Learning, State::Forwarding] {
            for (&id, port) in &mut self.ports {
                if port.gate() == state && port.published.replace(state) != Some(state) {
                    actions.push(Action::SetState(id, state));
                }
            }
        }
        // All ports share one hello timer, so that one lease covers them all.
        let is_hello = self.now >= self.next_hello;
        if is_hello {
            (self.next_hello, self.lease) = (self.now + HELLO, self.now + LEASE);
            actions.push(Action::RenewLease { until: self.lease });
        }
        for (&id, port) in &mut self.ports {
            actions.extend(take(&mut port.flush).then_some(Action::Flush(id)));
        }
        for (&id, port) in &mut self.ports {
            port.new_info |=
                is_hello && (port.role == Role::Designated || port.timers.topology_change != 0);
            if self.unconfirmed.is_none() {
                let bpdu = port.transmit(self.path.offer(id), self.path.times);
                actions.extend(bpdu.map(|bpdu| Action::Send(id, bpdu)));
            }
        }
        actions
    }

    /// Runs the timers up to `now`, and the state machines until they rest.
    fn settle(&mut self, now: Millis) {
        let mut elapsed = now.saturating_sub(self.now);
        self.now += elapsed;
        if self.now >= self.lease {
            self.resume();
            elapsed = 0;
        }
        for port in self.ports.values_mut() {
            port.timers.run(elapsed);
            if port.info == Info::Received && port.timers.received_info == 0 {
                port.info = Info::None;
            }
        }
        self.path = RootPath::best(self.path.bridge, &self.ports);
        roles::select(&self.path, &mut self.ports);
        if self.unconfirmed.take_if(|old| old.port.is_none() || *old != self.path).is_some() {
            self.ports.values_mut().for_each(|port| port.sync = true);
        }
        roles::transition(self.path.times, &mut self.ports);
        self.topology_changes += u64::from(topology::update(self.path.times, &mut self.ports));
    }

    /// The lease ran out, so the neighbours have been hearing one another through the forwarding
    /// ports, and may have built another tree. The bridge keeps silent for a hello. If its root
    /// port then hears what it used to, the tree still runs the same way, and no port need close.
    fn resume(&mut self) {
        for port in self.ports.values_mut() {
            // A classic neighbour takes long enough over opening a port to hear of the new root.
            port.synced &= port.classic && self.path.port.is_none();
            (port.agree, port.agreed) = (false, false);
            port.flush |= port.active;
            if port.role == Role::Root {
                port.timers.received_info = seconds(port.times.hello) + 500;
            }
        }
        self.unconfirmed = Some(self.path);
        (self.next_hello, self.lease) = (self.now, self.now + LEASE);
    }

    pub fn id(&self) -> BridgeId {
        self.path.bridge
    }

    pub fn root(&self) -> BridgeId {
        self.path.root
    }

    pub fn root_port(&self) -> Option<PortId> {
        self.path.port
    }

    pub fn root_cost(&self) -> u32 {
        self.path.cost
    }

    /// How many it has detected or passed on. Those that overlap count as one.
    pub fn topology_changes(&self) -> u64 {
        self.topology_changes
    }

    pub fn ports(&self) -> impl Iterator<Item = PortId> {
        self.ports.keys().copied()
    }

    pub fn port(&self, id: PortId) -> Option<PortStatus> {
        self.ports.get(&id).map(|port| PortStatus {
            role: port.role,
            state: port.state,
            cost: port.config.cost,
            edge: port.is_edge(),
            classic: port.classic,
            shut: port.shut,
        })
    }
}
