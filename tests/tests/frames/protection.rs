//! Spanning tree's port states and BPDUs, storm limits, and the reserved groups.

use std::{thread, time::Instant};

use aya::programs::{TestRun, TestRunOptions};
use xorfib_abi::{BPDU_MARK, Counter, Counter::*, Port};
use xorfib_datapath::Mode;
use xorfib_layout::{Mac, PortId};
use xorfib_testbed::{Frame, wait_for};

use crate::fixture::*;

fn with_stp(agent_runs: bool) -> Option<Fixture> {
    let fixture = Fixture::with_mode(Mode { stp: true, ..Mode::default() }, 32)?;
    fixture.maps.lease(if agent_runs { u64::MAX } else { 0 });
    Some(fixture)
}

#[test]
fn nothing_crosses_a_blocked_port_with_or_without_spanning_tree() {
    [with_stp(true), Fixture::new(false, 32)].into_iter().flatten().for_each(block_ports);
}

fn block_ports(fixture: Fixture) {
    let blocked = || Fate::dropped(Blocked);
    fixture.change(1, Port::BLOCKED, 0);
    fixture.expect("to it", to(host(1)), blocked());
    fixture.expect("to another", to(host(2)), Fate::forwarded(2));
    fixture.expect("a flood", to(Mac::BROADCAST), Fate::flooded(&[2, 3]));

    fixture.change(0, Port::BLOCKED, 0);
    for destination in [host(2), host(9), Mac::BROADCAST] {
        fixture.expect("from it", to(destination), blocked());
    }
    fixture.expect("LLDP", to(reserved(0xe)), Fate::passed());
    let stranger = Frame::new(host(2), host(9));
    let learning = Fate(XDP_DROP, TC_DROP, vec![(0, Reported), (0, Blocked)]);
    fixture.expect("learning", stranger, learning);
    fixture.change(0, 0, Port::LEARN);
    fixture.expect("discarding", stranger, blocked());
}

#[test]
fn bpdus_reach_the_agent_from_any_port_and_teach_nothing() {
    let Some(fixture) = with_stp(true) else { return };
    for flag in [0, Port::BPDU_GUARD, Port::LOCKED, Port::BLOCKED] {
        fixture.change(0, flag, 0);
        fixture.expect(&format!("{flag:x}"), Frame::new(reserved(0), host(9)), Fate::passed());
    }
}

#[test]
fn only_bpdus_get_the_agents_mark() {
    let Some(fixture) = with_stp(true) else { return };
    let mark = |last| {
        // `mark` is the third field of `struct __sk_buff`.
        let (frame, mut context) = (to(reserved(last)).build(), [0; 256]);
        let options = TestRunOptions {
            data_in: Some(&frame),
            ctx_out: Some(&mut context),
            ..TestRunOptions::new()
        };
        fixture.namespace.run(|| anyhow::Ok(fixture.table.tc()?.test_run(options)?)).unwrap();
        u32::from_ne_bytes(context.as_chunks().0[2])
    };
    assert_eq!([0, 0xe].map(mark), [BPDU_MARK, 0]);
}

#[test]
fn without_an_agent_bpdus_are_relayed_between_forwarding_ports() {
    let Some(fixture) = with_stp(false) else { return };
    fixture.change(0, Port::ISOLATED, 0);
    fixture.change(1, Port::ISOLATED, Port::FLOOD);
    fixture.change(2, Port::BLOCKED, 0);
    let mut bpdu = to(reserved(0)).build();
    bpdu[21] = 0x7e;
    let mut relayed = bpdu.clone();
    relayed[21] = 0x3e;
    assert_eq!(fixture.run(true, &bpdu), (XDP_PASS, bpdu.clone(), vec![]));
    assert_eq!(fixture.run(false, &bpdu), (TC_DROP, relayed, Fate::flooded(&[1, 3]).2));
    assert_eq!(fixture.run(false, &bpdu[..21]).2, Fate::flooded(&[1, 3]).2);

    fixture.change(0, Port::BLOCKED, 0);
    fixture.expect("from a blocked port", to(reserved(0)), Fate::dropped(Blocked).by_tc());
    fixture.change(0, Port::BPDU_GUARD, Port::BLOCKED);
    fixture.expect("before the guard", to(host(3)), Fate::forwarded(3).by_tc());
    fixture.expect("from a guarded port", to(reserved(0)), Fate::dropped(Blocked).by_tc());
    fixture.expect("after the guard", to(host(3)), Fate::dropped(Blocked));
}

#[test]
fn a_relayed_bpdu_that_names_this_switch_as_the_root_has_one_hop_left() {
    let Some(fixture) = with_stp(false) else { return };
    let own = 0x1000_fe00_0000_0001_u64;
    fixture.maps.set_bridge_id(own);
    let relayed_age = |root: u64, age: u8, max_age: u8| {
        let mut bpdu = to(reserved(0)).build();
        bpdu[22..30].copy_from_slice(&root.to_be_bytes());
        (bpdu[44], bpdu[46]) = (age, max_age);
        fixture.run(false, &bpdu).1[44]
    };
    assert_eq!(relayed_age(own + 1, 2, 20), 2);
    let ages = [(2, 20), (2, 6), (20, 20), (0, 0)];
    assert_eq!(ages.map(|(age, max_age)| relayed_age(own, age, max_age)), [19, 5, 20, 0]);
}

/// Two threads send 5,000 frames each, of which `limit` may pass in each second that has begun.
fn assert_limited(fixture: &Fixture, frame: Frame, limit: u64, kinds: [Counter; 2]) {
    let start = Instant::now();
    thread::scope(|scope| {
        for _ in 0..2 {
            scope.spawn(|| fixture.repeat(frame, 5000));
        }
    });
    // The programs' clock ticks in steps of up to 10 ms.
    let seconds = (start.elapsed().as_millis() as u64 + 10) / 1000 + 1;
    let [passed, refused] = kinds.map(|kind| fixture.maps.counters(PortId(0)).get(kind));
    assert!((limit..=limit * seconds).contains(&passed), "{passed} within {seconds} s");
    assert_eq!(passed + refused, 10_000);
    (0..PORTS).for_each(|port| fixture.maps.counters(PortId(port)).retire());
}

#[test]
fn a_flood_of_bpdus_is_cut_short() {
    for (agent_runs, passed) in [(true, Passed), (false, Flooded)] {
        let Some(fixture) = with_stp(agent_runs) else { return };
        assert_limited(&fixture, to(reserved(0)), 100, [passed, ExcessBpdus]);
    }
}

#[test]
fn a_storm_limit_holds_across_cpus_and_touches_nothing_else() {
    let Some(fixture) = Fixture::new(false, 32) else { return };
    fixture.maps.set_storm_limit(PortId(1), 1);
    for _ in 0..3 {
        fixture.expect("another port's limit", to(host(9)), Fate::flooded(&[1, 2, 3]));
    }
    fixture.maps.set_storm_limit(PortId(0), 300);
    assert_limited(&fixture, to(Mac::BROADCAST), 300, [Flooded, Storm]);
    fixture.expect("known", to(host(1)), Fate::forwarded(1));
    fixture.expect("LLDP", to(reserved(0xe)), Fate::passed());
    let floods = || Ok((fixture.run(false, &to(host(9)).build()).2[0].1 == Flooded).then_some(()));
    wait_for("the next second", floods).unwrap();
}

#[test]
fn the_group_mask_floods_all_but_the_restricted_groups() {
    let mode = Mode { stp: true, group_fwd_mask: 0x400f, ..Mode::default() };
    let Some(fixture) = Fixture::with_mode(mode, 32) else { return };
    fixture.maps.lease(u64::MAX);
    for last in 0..16 {
        let fate = match last {
            1 => Fate::dropped(Filtered),
            3 | 0xe => Fate::flooded(&[1, 2, 3]),
            _ => Fate::passed(),
        };
        fixture.expect(&format!("group {last:x}"), to(reserved(last)), fate);
    }
    fixture.change(0, Port::BLOCKED, 0);
    fixture.expect("from a blocked port", to(reserved(0xe)), Fate::dropped(Blocked));
}
