//! One bridge, with scripted neighbours.

use xorfib_layout::PortId;
use xorfib_stp::{
    Action, Bpdu, Bridge, BridgeId, Flags, Message, Millis, PortConfig, Role, State, Times, Vector,
};

const US: BridgeId = BridgeId(0x8000_0200_0000_0001);
const BETTER: BridgeId = BridgeId(0x1000_0200_0000_0002);
const WORSE: BridgeId = BridgeId(0xf000_0200_0000_0003);
const A: PortId = PortId(0);
const B: PortId = PortId(1);
const C: PortId = PortId(2);
const TRUNK: PortConfig =
    PortConfig { enabled: true, cost: 100, edge: false, bpdu_guard: false, shared: false };
const EDGE: PortConfig = PortConfig { edge: true, ..TRUNK };

struct Rig {
    bridge: Bridge,
    now: Millis,
}

impl Rig {
    fn new(ports: &[PortConfig]) -> Self {
        let mut bridge = Bridge::new(US, 0);
        (0..).zip(ports).for_each(|(number, &config)| bridge.set_port(PortId(number), config));
        Self { bridge, now: 0 }
    }

    fn wait(&mut self, time: Millis) -> Vec<Action> {
        let mut actions = self.bridge.poll(self.now);
        for _ in 0..time / 100 {
            self.now += 100;
            actions.extend(self.bridge.poll(self.now));
        }
        actions
    }

    fn hear(&mut self, port: PortId, bpdu: Bpdu) -> Vec<Action> {
        self.bridge.receive(port, &bpdu, self.now);
        self.wait(0)
    }

    fn is(&self, port: PortId) -> (Role, State) {
        self.bridge.port(port).map(|port| (port.role, port.state)).unwrap()
    }
}

fn message(flags: u8, root: BridgeId, bridge: BridgeId) -> Message {
    let cost = if root == bridge { 0 } else { 100 };
    let vector = Vector { root, cost, bridge, port: 0x8001 };
    Message { flags: Flags(flags), vector, times: Times::DEFAULT }
}

fn claim(root: BridgeId, flags: u8) -> Bpdu {
    Bpdu::Rapid(message(Flags::DESIGNATED | flags, root, root))
}

fn agreement(root: BridgeId) -> Bpdu {
    let mut message = message(Flags::ROOT | Flags::AGREEMENT, root, WORSE);
    message.vector.cost = 1000;
    Bpdu::Rapid(message)
}

fn sent(actions: &[Action], port: PortId) -> Vec<Bpdu> {
    let on_port = |action: &Action| match *action {
        Action::Send(to, bpdu) if to == port => Some(bpdu),
        _ => None,
    };
    actions.iter().filter_map(on_port).collect()
}

#[test]
fn an_edge_forwards_at_once_and_a_silent_port_becomes_one() {
    let mut rig = Rig::new(&[EDGE, TRUNK]);
    assert!(rig.wait(0).contains(&Action::SetState(A, State::Forwarding)));
    rig.wait(2900);
    assert_eq!(rig.is(B), (Role::Designated, State::Discarding));
    assert_eq!(rig.wait(100), [Action::SetState(B, State::Forwarding)]);
    assert_eq!(rig.bridge.topology_changes(), 0);
}

#[test]
fn only_an_edge_is_left_open_while_its_link_is_down() {
    let mut rig = Rig::new(&[EDGE, TRUNK].map(|port| PortConfig { enabled: false, ..port }));
    let actions = rig.wait(0);
    let states = [Action::SetState(B, State::Discarding), Action::SetState(A, State::Forwarding)];
    assert_eq!(actions[..2], states);
    assert_eq!((rig.is(A).0, sent(&actions, A)), (Role::Disabled, vec![]));
}

#[test]
fn the_guard_shuts_a_port_until_its_link_or_the_guard_goes() {
    let guarded = PortConfig { bpdu_guard: true, ..EDGE };
    for release in [PortConfig { enabled: false, ..guarded }, EDGE] {
        let mut rig = Rig::new(&[guarded]);
        rig.wait(0);
        assert!(rig.hear(A, claim(BETTER, 0)).contains(&Action::SetState(A, State::Discarding)));
        assert_eq!(rig.bridge.root(), US);
        rig.bridge = Bridge::restore(US, &rig.bridge.snapshot(), 0, 0);
        rig.bridge.set_port(A, guarded);
        assert_eq!(sent(&rig.wait(60_000), A), []);
        assert_eq!(rig.is(A), (Role::Disabled, State::Discarding));
        rig.bridge.set_port(A, release);
        rig.bridge.set_port(A, guarded);
        assert!(rig.wait(0).contains(&Action::SetState(A, State::Forwarding)));
    }
}

#[test]
fn a_change_flushes_the_other_trunks_and_no_edge() {
    let mut rig = Rig::new(&[TRUNK, TRUNK, EDGE]);
    rig.hear(A, claim(BETTER, Flags::PROPOSAL));
    rig.hear(B, agreement(BETTER));
    rig.wait(4000);
    let actions = rig.hear(A, claim(BETTER, Flags::TOPOLOGY_CHANGE));
    let flushed = [A, B, C].map(|port| actions.contains(&Action::Flush(port)));
    assert_eq!(flushed, [false, true, false]);
    let [Bpdu::Rapid(passed_on)] = sent(&actions, B)[..] else { panic!("{actions:?}") };
    assert!(passed_on.flags.has(Flags::TOPOLOGY_CHANGE));
}

#[test]
fn a_classic_neighbour_gets_classic_bpdus_and_both_forward_delays() {
    let mut rig = Rig::new(&[TRUNK]);
    for _ in 0..3 {
        rig.hear(A, Bpdu::Config(message(0, WORSE, WORSE)));
        rig.wait(2000);
    }
    let bpdus = sent(&rig.wait(23_900), A);
    assert!(bpdus.len() > 10 && bpdus.iter().all(|bpdu| matches!(bpdu, Bpdu::Config(_))));
    assert_eq!(rig.is(A), (Role::Designated, State::Learning));
    assert!(rig.wait(100).contains(&Action::SetState(A, State::Forwarding)));

    let [Bpdu::Config(answer)] = sent(&rig.hear(A, Bpdu::Notification), A)[..] else { panic!() };
    assert!(answer.flags.has(Flags::ACKNOWLEDGEMENT | Flags::TOPOLOGY_CHANGE));
    assert!(matches!(sent(&rig.hear(A, claim(WORSE, 0)), A)[..], [Bpdu::Rapid(_)]));
}

#[test]
fn a_classic_root_is_notified_until_it_acknowledges() {
    let mut rig = Rig::new(&[TRUNK, TRUNK]);
    let mut hello = |flags: u8, agree: bool| {
        let mut actions = rig.hear(A, Bpdu::Config(message(flags, BETTER, BETTER)));
        actions.extend(rig.hear(B, if agree { agreement(BETTER) } else { claim(WORSE, 0) }));
        actions.extend(rig.wait(2000));
        sent(&actions, A).contains(&Bpdu::Notification)
    };
    assert_eq!([(); 3].map(|()| hello(0, false)), [false; 3]);
    assert_eq!([(); 3].map(|()| hello(0, true)), [true; 3]);
    assert_eq!([Flags::ACKNOWLEDGEMENT, 0].map(|flags| hello(flags, true)), [false; 2]);
}

#[test]
fn a_port_stays_closed_if_its_link_is_one_way_or_reflects() {
    let own = Bpdu::Rapid(message(Flags::DESIGNATED, US, US));
    for bpdu in [claim(WORSE, Flags::LEARNING | Flags::FORWARDING), own] {
        let mut rig = Rig::new(&[EDGE]);
        rig.wait(0);
        for _ in 0..30 {
            rig.hear(A, bpdu);
            rig.wait(2000);
            assert_ne!(rig.is(A).1, State::Forwarding);
        }
    }
}

#[test]
fn an_agreement_counts_only_on_a_point_to_point_link_and_for_the_present_root() {
    let mut rig = Rig::new(&[TRUNK, TRUNK, PortConfig { shared: true, ..TRUNK }]);
    for (port, root) in [(A, US), (B, WORSE), (C, US)] {
        rig.hear(port, agreement(root));
    }
    assert_eq!([A, B, C].map(|port| rig.is(port).1 == State::Forwarding), [true, false, false]);
}

#[test]
fn a_flood_of_bpdus_gets_few_answers() {
    let mut rig = Rig::new(&[TRUNK]);
    let mut answers = 0;
    for _ in 0..100 {
        answers += (0..100).map(|_| sent(&rig.hear(A, claim(WORSE, 0)), A).len()).sum::<usize>();
        answers += sent(&rig.wait(100), A).len();
    }
    assert_eq!(answers, 20);
}

#[test]
fn after_a_long_absence_ports_stay_open_only_if_the_root_port_hears_the_same() {
    for is_same in [true, false] {
        let mut rig = Rig::new(&[TRUNK, TRUNK]);
        rig.hear(A, claim(BETTER, Flags::PROPOSAL));
        rig.hear(B, agreement(BETTER));
        rig.now += 60_000;
        let mut actions = rig.wait(1900);
        assert_eq!(sent(&actions, B), []);
        actions.extend(if is_same { rig.hear(A, claim(BETTER, 0)) } else { rig.wait(600) });
        assert_eq!(sent(&actions, B).len(), 1);
        assert_eq!(actions.contains(&Action::SetState(B, State::Discarding)), !is_same);
    }
}
