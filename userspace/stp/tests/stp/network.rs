//! Real bridges on a virtual clock, joined by cables that delay BPDUs. A model of the data path
//! keeps each bridge's port states, and relays BPDUs once its lease has run out.

use std::collections::BTreeMap;

use fastrand::Rng;
use xorfib_layout::{Mac, PortId};
use xorfib_stp::{
    Action, Bpdu, Bridge, BridgeId, Flags, Message, Millis, PortConfig, Role, Snapshot, State,
};

const TICK: Millis = 250;

/// A switch's number, and one of its ports.
pub type End = (usize, PortId);

pub struct Cable {
    pub ends: [End; 2],
    pub cost: u32,
    pub up: bool,
    /// When the last BPDU for each end arrives. A cable keeps their order.
    arrival: [Millis; 2],
    /// How often it has been cut, which loses what was on it.
    cuts: u32,
}

pub struct Switch {
    pub id: BridgeId,
    /// `None` while no agent runs.
    pub bridge: Option<Bridge>,
    pub flushes: usize,
    pub state_changes: usize,
    /// For each port, its cable and which end of that it is.
    cables: Vec<(usize, usize)>,
    states: Vec<State>,
    lease: Millis,
    saved: Snapshot,
}

/// A moment at which the forwarding ports formed a loop.
pub struct Loop {
    /// What each running switch held to be its root and its cost.
    pub beliefs: Vec<Option<(BridgeId, u32)>>,
    /// An agreement that its sender had withdrawn was acted on in the second before.
    pub after_crossing: bool,
}

enum Event {
    Tick(usize),
    /// The switch notices what has become of the port's link.
    Carrier(End),
    Arrival {
        cable: usize,
        side: usize,
        cuts: u32,
        bpdu: Bpdu,
    },
}

pub struct Network {
    pub rng: Rng,
    pub now: Millis,
    pub switches: Vec<Switch>,
    pub cables: Vec<Cable>,
    /// The longest that a BPDU, or the news of a cut, is delayed.
    pub max_delay: Millis,
    pub loops: Vec<Loop>,
    /// When an agreement last arrived from a port that had meanwhile become designated.
    last_crossing: Option<Millis>,
    events: BTreeMap<(Millis, u64), Event>,
    events_made: u64,
}

impl Network {
    /// 2 to 20 switches with random cables, parallel ones and self-loops included. All are down.
    pub fn random(seed: u64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let count = rng.usize(2..=20);
        let mut network = Self {
            now: 0,
            switches: Vec::new(),
            cables: Vec::new(),
            max_delay: [1, 20, 300][rng.usize(..3)],
            loops: Vec::new(),
            last_crossing: None,
            events: BTreeMap::new(),
            events_made: 0,
            rng: rng.fork(),
        };
        for number in 0..count {
            let id =
                BridgeId::new(rng.u16(..3) << 12, Mac::from_u64(rng.u64(..) << 8 | number as u64));
            network.switches.push(Switch {
                id,
                bridge: Some(Bridge::new(id, 0)),
                flushes: 0,
                state_changes: 0,
                cables: Vec::new(),
                states: Vec::new(),
                lease: 0,
                saved: Snapshot::default(),
            });
            network.schedule(rng.u64(..TICK), Event::Tick(number));
            network.poll(number);
        }
        let mut pairs: Vec<_> = (1..count).map(|number| [number, rng.usize(..number)]).collect();
        pairs.extend((0..rng.usize(1..=count)).map(|_| [rng.usize(..count), rng.usize(..count)]));
        for (cable, pair) in pairs.into_iter().enumerate() {
            let ends = [0, 1].map(|side| {
                let switch = &mut network.switches[pair[side]];
                switch.cables.push((cable, side));
                switch.states.push(State::Discarding);
                (pair[side], PortId(switch.cables.len() as u16 - 1))
            });
            let cost = [2000, 20_000, 20_000, 200_000][rng.usize(..4)];
            network.cables.push(Cable { ends, cost, up: false, arrival: [0; 2], cuts: 0 });
        }
        network
    }

    pub fn set_cable(&mut self, number: usize, up: bool) {
        let cable = &mut self.cables[number];
        cable.cuts += u32::from(cable.up && !up);
        cable.up = up;
        for end in cable.ends {
            // A port that has lost its link must know that before the link is back.
            let at = self.now + self.rng.u64(..=self.max_delay);
            if up {
                self.configure(end, false);
                self.poll(end.0);
            }
            self.schedule(at, Event::Carrier(end));
        }
    }

    pub fn kill(&mut self, number: usize) {
        self.switches[number].bridge = None;
    }

    pub fn stop(&mut self, number: usize) {
        self.switches[number].bridge.as_mut().unwrap().prepare_to_stop();
        self.poll(number);
        self.kill(number);
    }

    pub fn start(&mut self, number: usize) {
        let switch = &mut self.switches[number];
        let stored = serde_json::to_string(&switch.saved).unwrap();
        let saved = serde_json::from_str(&stored).unwrap();
        switch.bridge = Some(Bridge::restore(switch.id, &saved, switch.lease, self.now));
        for (cable, side) in switch.cables.clone() {
            self.configure(self.cables[cable].ends[side], self.cables[cable].up);
        }
        self.poll(number);
    }

    pub fn run(&mut self, time: Millis) {
        let end = self.now + time;
        while let Some(first) = self.events.first_entry().filter(|first| first.key().0 <= end) {
            let ((at, _), event) = first.remove_entry();
            self.now = at;
            match event {
                Event::Tick(number) => {
                    self.schedule(at + TICK, Event::Tick(number));
                    self.poll(number);
                }
                Event::Carrier(end) => {
                    self.configure(end, self.cable(end).up);
                    self.poll(end.0);
                }
                Event::Arrival { cable, side, cuts, bpdu } if self.cables[cable].cuts == cuts => {
                    let sender = self.cables[cable].ends[1 - side];
                    if matches!(bpdu, Bpdu::Rapid(message) if message.flags.has(Flags::AGREEMENT))
                        && self.role(sender) == Some(Role::Designated)
                    {
                        self.last_crossing = Some(at);
                    }
                    self.deliver(self.cables[cable].ends[side], bpdu);
                }
                Event::Arrival { .. } => {}
            }
        }
        self.now = end;
    }

    pub fn role(&self, (number, port): End) -> Option<Role> {
        Some(self.switches[number].bridge.as_ref()?.port(port)?.role)
    }

    pub fn forwards(&self, cable: &Cable) -> bool {
        cable.up && cable.ends.iter().all(|&end| self.state(end) == State::Forwarding)
    }

    /// For each switch, the lowest number among those that the chosen cables join it to; and
    /// whether those cables form a loop.
    pub fn components(&self, chosen: impl Fn(&Cable) -> bool) -> (Vec<usize>, bool) {
        let mut names: Vec<_> = (0..self.switches.len()).collect();
        let mut looped = false;
        for cable in self.cables.iter().filter(|cable| chosen(cable)) {
            let [a, b] = cable.ends.map(|(number, _)| names[number]);
            looped |= a == b;
            names.iter_mut().filter(|name| **name == a.max(b)).for_each(|name| *name = a.min(b));
        }
        (names, looped)
    }

    fn state(&self, (number, port): End) -> State {
        self.switches[number].states[port.index()]
    }

    fn cable(&self, (number, port): End) -> &Cable {
        &self.cables[self.switches[number].cables[port.index()].0]
    }

    fn configure(&mut self, end: End, enabled: bool) {
        let config = PortConfig { enabled, cost: self.cable(end).cost, ..PortConfig::default() };
        if let Some(bridge) = &mut self.switches[end.0].bridge {
            bridge.set_port(end.1, config);
        }
    }

    fn deliver(&mut self, (number, port): End, mut bpdu: Bpdu) {
        let switch = &mut self.switches[number];
        if self.now < switch.lease {
            if let Some(bridge) = &mut switch.bridge {
                bridge.receive(port, &bpdu, self.now);
                self.poll(number);
            }
        } else if switch.states[port.index()] == State::Forwarding {
            if let Bpdu::Rapid(Message { flags, vector, times }) = &mut bpdu {
                flags.0 &= !Flags::AGREEMENT;
                if vector.root == switch.id {
                    times.message_age = times.message_age.max(times.max_age - 1);
                }
            }
            for other in (0..switch.states.len() as u16).map(PortId) {
                if other != port && self.state((number, other)) == State::Forwarding {
                    self.send((number, other), bpdu);
                }
            }
        }
    }

    fn poll(&mut self, number: usize) {
        let switch = &mut self.switches[number];
        let Some(bridge) = &mut switch.bridge else { return };
        let actions = bridge.poll(self.now);
        switch.saved = bridge.snapshot();
        for action in actions {
            match action {
                Action::SetState(port, state) => self.set_state((number, port), state),
                Action::Flush(_) => self.switches[number].flushes += 1,
                Action::Send(port, bpdu) => self.send((number, port), bpdu),
                Action::RenewLease { until } => self.switches[number].lease = until,
            }
        }
    }

    fn set_state(&mut self, end: End, state: State) {
        if self.state(end) == state {
            return;
        }
        self.switches[end.0].states[end.1.index()] = state;
        self.switches[end.0].state_changes += 1;
        if state == State::Forwarding && self.components(|cable| self.forwards(cable)).1 {
            let belief = |bridge: &Bridge| (bridge.root(), bridge.root_cost());
            let beliefs = self.switches.iter().map(|switch| switch.bridge.as_ref().map(belief));
            let after_crossing = self.last_crossing.is_some_and(|at| self.now - at < 1000);
            self.loops.push(Loop { beliefs: beliefs.collect(), after_crossing });
        }
    }

    fn send(&mut self, (number, port): End, bpdu: Bpdu) {
        let (cable, side) = self.switches[number].cables[port.index()];
        let (side, Cable { up, cuts, arrival, .. }) = (1 - side, &mut self.cables[cable]);
        if *up {
            arrival[side] = arrival[side].max(self.now + self.rng.u64(1..=self.max_delay));
            let bpdu = Bpdu::parse(&bpdu.to_frame(Mac::from_u64(2))).unwrap();
            let (at, cuts) = (arrival[side], *cuts);
            self.schedule(at, Event::Arrival { cable, side, cuts, bpdu });
        }
    }

    fn schedule(&mut self, at: Millis, event: Event) {
        self.events_made += 1;
        self.events.insert((at, self.events_made), event);
    }
}
