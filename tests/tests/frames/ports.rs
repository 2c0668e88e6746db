//! Ports' settings, and what else the host does with their interfaces.

use aya::programs::{TestRun, TestRunOptions};
use xorfib_abi::{Counter::*, Port, SHIM_BIT, query};
use xorfib_layout::{Mac, PortId};
use xorfib_testbed::{Frame, Namespace, wait_for};

use crate::fixture::*;

#[test]
fn a_locked_port_passes_only_its_own_sources() {
    let Some(fixture) = Fixture::new(false, 32) else { return };
    fixture.change(0, Port::LOCKED, 0);
    let from = |source| Frame::new(host(1), host(source));
    let locked = || Fate::dropped(Locked);
    fixture.expect("its own", from(0), Fate::forwarded(1));
    fixture.expect("its own, probed", from(PROBED), Fate::forwarded(1).reported());
    fixture.expect("a stranger", from(9), locked());
    fixture.expect("another port's", from(2), locked());
    fixture.expect("a stranger's broadcast", Frame::new(Mac::BROADCAST, host(9)), locked());
    fixture.expect("a stranger's BPDU", Frame::new(reserved(0), host(9)), locked());
    fixture.expect("EAPOL teaches nothing", Frame::new(reserved(3), host(9)), Fate::passed());
    fixture.change(0, 0, Port::LEARN);
    fixture.expect("a stranger, with learning off", from(9), locked());
    fixture.expect("probed, with learning off", from(PROBED), Fate::forwarded(1));

    fixture.change(0, 0, Port::LOCKED);
    fixture.change(1, Port::LOCKED, 0);
    fixture.expect("to a locked port", from(9), Fate::forwarded(1));
}

#[test]
fn an_entry_opens_a_locked_port_only_in_its_vlan() {
    let Some(fixture) = Fixture::new(true, 32) else { return };
    fixture.change(0, Port::LOCKED, 0);
    fixture.maps.set_vlans(PortId(0), |_| xorfib_abi::Membership::TAGGED);
    assert_eq!(fixture.run(true, &to(host(1)).tag(10).build()).0, XDP_REDIRECT);
    assert_eq!(fixture.run(true, &to(host(1)).tag(11).build()).2, [(0, Locked)]);
}

#[test]
fn a_hairpin_port_gets_its_own_frames_back_unless_it_is_isolated() {
    let Some(fixture) = Fixture::new(false, 32) else { return };
    fixture.change(0, Port::HAIRPIN, 0);
    fixture.expect("known", to(host(0)), Fate::forwarded(0));
    fixture.expect("broadcast", to(Mac::BROADCAST), Fate::flooded(&[0, 1, 2, 3]));
    fixture.change(0, 0, Port::FLOOD);
    fixture.expect("unknown, with flood off", to(host(9)), Fate::flooded(&[1, 2, 3]));
    fixture.change(0, Port::ISOLATED, 0);
    fixture.expect("known, isolated", to(host(0)), Fate::dropped(Isolated));
    fixture.expect("broadcast, isolated", to(Mac::BROADCAST), Fate::flooded(&[1, 2, 3]));
}

#[test]
fn large_and_small_frames_of_a_flow_take_one_path() {
    let Some(fixture) = Fixture::new(false, 32) else { return };
    let flags = Port::LIVE | Port::UP | Port::XDP_OUT | Port::JUMBO;
    for port in [0, 1] {
        fixture.maps.set_port(PortId(port), Port::new(flags, 1, 9000));
    }
    let verdicts =
        || [60, 9018, 9019].map(|len| fixture.run(true, &to(host(1)).length(len).build()).0);
    assert_eq!(verdicts(), [XDP_PASS; 3]);
    fixture.change(1, Port::XDP_FRAGS, 0);
    assert_eq!(verdicts(), [XDP_REDIRECT, XDP_REDIRECT, XDP_PASS]);
}

#[test]
fn a_frame_from_a_shim_is_its_ports() {
    let Some(fixture) = Fixture::new(false, 32) else { return };
    let arrive_above = |name: &str| {
        let shim = fixture.namespace.link(name).unwrap().index | SHIM_BIT;
        let mut add = fixture.namespace.command("ip");
        add.args(format!("link add shim-{name} index {shim} type bridge").split(' '));
        assert!(add.status().unwrap().success());
        // The fields of `struct __sk_buff` up to `ifindex`.
        let context = [&[0; 40][..], &shim.to_ne_bytes()].concat();
        let frame = Frame::new(host(1), host(2)).build();
        let options = TestRunOptions {
            data_in: Some(&frame),
            ctx_in: Some(&context),
            ..TestRunOptions::new()
        };
        let run = || anyhow::Ok(fixture.table.tc()?.test_run(options)?);
        fixture.namespace.run(run).unwrap().return_value
    };
    assert_eq!(["p2", "h2"].map(arrive_above), [TC_REDIRECT, TC_PASS]);
    let counters = fixture.maps.counters(PortId(2));
    assert_eq!([Forwarded, Reported].map(|kind| counters.get(kind)), [1, 0]);
}

/// Port 0 is tied to another namespace's loopback, which goes. The frames' one has its index.
#[test]
fn an_interface_with_the_index_of_a_port_that_has_left_is_no_port() {
    let Some(fixture) = Fixture::new(false, 32) else { return };
    fixture.maps.unbind(PortId(0), query::IFINDEX).unwrap();
    let elsewhere = Namespace::new().unwrap();
    elsewhere.run(|| fixture.maps.bind(PortId(0), query::IFINDEX)).unwrap();
    fixture.change(0, Port::LIVE, 0);
    let frame = to(host(1)).build();
    assert_eq!(fixture.run(true, &frame).0, XDP_REDIRECT);
    drop(elsewhere);
    let passes = || Ok((fixture.run(true, &frame).0 == XDP_PASS).then_some(()));
    wait_for("the namespace's end", passes).unwrap();
    let (verdict, _, counted) = fixture.run(false, &frame);
    assert_eq!((verdict, counted), (TC_PASS, vec![]));
}

#[test]
fn the_counts_of_a_port_that_leaves_are_kept() {
    let Some(fixture) = Fixture::new(false, 32) else { return };
    fixture.change(0, Port::LOCKED, 0);
    fixture.repeat(to(host(1)), 5);
    fixture.repeat(Frame::new(host(1), host(9)), 3);
    let counters = fixture.maps.counters(PortId(0));
    counters.retire();
    let kinds = [Forwarded, Locked, Sent];
    assert_eq!(kinds.map(|kind| counters.get(kind)), [0; 3]);
    assert_eq!(kinds.map(|kind| fixture.maps.departed(kind)), [5, 3, 0]);
    assert_eq!(fixture.maps.counters(PortId(1)).get(Sent), 5);
}

/// A map of another size would be replaced, and the counts lost at an upgrade.
#[test]
fn the_counters_lie_where_pin_folder_1_has_them() {
    use xorfib_abi::Counter;

    assert_eq!((Counter::WORDS_PER_CPU, Counter::SPARE_WORDS), (24_576, 8192));
    assert_eq!([Forwarded, Sent, Unsettled].map(|kind| kind.word(PortId(2))), [32, 40, 45]);
}
