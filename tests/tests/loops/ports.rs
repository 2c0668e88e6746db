//! One switch: edges, a cable between two of its ports, the BPDU guard, and bad BPDUs.

use std::time::Instant;

use xorfib_layout::Mac;
use xorfib_stp::{Bpdu, BridgeId, Flags, GROUP_ADDRESS, Message, Times, Vector};
use xorfib_testbed::{Frame, Signal, host_mac};
use xorfib_tests::{Hook, Switch, eventually, mac, on_both_hooks, on_one_hook};

use crate::NOBODY;

/// From a host that says that it is the best root there can be.
fn claim(host: usize) -> Vec<u8> {
    let root = BridgeId::new(0, host_mac(host));
    let vector = Vector { root, cost: 0, bridge: root, port: 0x8001 };
    let message = Message { flags: Flags(Flags::DESIGNATED), vector, times: Times::DEFAULT };
    Bpdu::Rapid(message).to_frame(host_mac(host))
}

fn part(switch: &Switch, port: &str) -> String {
    let port = switch.port(port);
    ["stp_role", "stp_state", "state"].map(|field| port[field].as_str().unwrap()).join(" ")
}

fn is_root(switch: &Switch) -> bool {
    switch.json("status")["stp"]["root_port"].is_null()
}

const OPEN: &str = "designated forwarding forwarding";
const SHUT: &str = "disabled discarding blocked";

#[test]
fn guests_and_the_host_forward_at_once_and_other_ports_do_not() {
    on_one_hook(Hook::Tc, 2, "--stp --host-interface xf0", |switch| {
        assert_eq!(switch.reach(1, Mac::BROADCAST), [2]);
        switch.ip("link add vx up type vxlan id 1 dstport 4789");
        switch.change("port add vx");
        assert_eq!(["p1", "xf0-sw"].map(|port| part(switch, port)), [OPEN; 2]);

        // No bridge answers there, so it becomes an edge too, but only after 3 s.
        switch.change("port del vx");
        let start = Instant::now();
        switch.change("port add vx");
        eventually(OPEN, || part(switch, "vx"));
        assert!(start.elapsed().as_millis() >= 2990);
        assert_eq!(switch.json("status")["stp"]["topology_changes"], 0);
    });
}

#[test]
fn a_cable_between_two_ports_is_blocked_at_one_end_with_or_without_an_agent() {
    on_both_hooks(2, "--stp", |switch| {
        switch.ip("link add name a up type veth peer name b");
        switch.ip("link set dev b up");
        switch.change("port add a");
        switch.change("port add b");
        eventually(["backup discarding blocked", OPEN], || ["b", "a"].map(|it| part(switch, it)));
        assert_eq!(switch.reach(1, Mac::BROADCAST), [2]);
        switch.learn_hosts();
        assert!(switch.entries("").iter().all(|entry| entry.port.starts_with('p')));
        assert!(switch.port("b")["drops"]["blocked"].as_u64() > Some(0));

        switch.stop(Signal::SIGKILL);
        assert_eq!(switch.reach(1, Mac::BROADCAST), [2]);
        switch.start(&format!("{} --stp", switch.port_options()));
        assert_eq!(part(switch, "b"), "backup discarding blocked");
    });
}

#[test]
fn a_guest_can_become_the_root_only_without_the_guard() {
    on_both_hooks(3, "--stp", |switch| {
        switch.change("port set p1 bpdu-guard on");
        assert_eq!(switch.copies(1, &claim(1)), []);
        eventually(SHUT, || part(switch, "p1"));
        assert!(is_root(switch));
        assert_eq!(switch.reach(1, Mac::BROADCAST), NOBODY);
        assert_eq!(switch.reach(2, Mac::BROADCAST), [3]);
        assert!(switch.ctl("status").success().contains("port p1: a BPDU has shut it"));

        switch.ip("link set p1 down");
        switch.ip("link set p1 up");
        eventually([2, 3], || switch.reach(1, Mac::BROADCAST));
        switch.change("port set p1 bpdu-guard off");
        eventually(false, || {
            switch.copies(1, &claim(1));
            is_root(switch)
        });
    });
}

#[test]
fn the_guard_holds_while_the_agent_is_dead_or_frozen() {
    on_one_hook(Hook::Tc, 3, "--stp", |switch| {
        let trip = |host| {
            eventually(NOBODY, || {
                assert_eq!(switch.copies(host, &claim(host)), []);
                switch.reach(host, Mac::BROADCAST)
            });
        };
        switch.change("port set p1 bpdu-guard on");
        switch.change("port set p2 bpdu-guard on");
        switch.signal(Signal::SIGSTOP);
        trip(1);
        switch.signal(Signal::SIGCONT);
        eventually([SHUT, OPEN], || ["p1", "p2"].map(|port| part(switch, port)));

        switch.stop(Signal::SIGKILL);
        trip(2);
        switch.start(&format!("{} --stp", switch.port_options()));
        assert_eq!(["p1", "p2", "p3"].map(|port| part(switch, port)), [SHUT, SHUT, OPEN]);
    });
}

#[test]
fn malformed_bpdus_are_counted_drops_and_a_flood_of_them_is_cut_short() {
    on_both_hooks(3, "--stp", |switch| {
        let damaged = |at: usize, byte: u8| {
            let mut frame = claim(1);
            frame[at] = byte;
            frame
        };
        // Too short a length, too long a one, another protocol, and an unknown type.
        for frame in [damaged(13, 20), damaged(13, 200), damaged(18, 1), damaged(20, 9)] {
            assert_eq!(switch.copies(1, &frame), []);
        }
        let drops = |name: &str| switch.port("p1")["drops"][name].as_u64().unwrap();
        eventually(4, || drops("bad_bpdus"));

        let (start, junk) = (Instant::now(), Frame::new(GROUP_ADDRESS, host_mac(1)).ether_type(46));
        for round in 0..20 {
            // Each of these sources is new, and is sent from the midst of the flood.
            let hello = Frame::new(host_mac(1), mac(1, round));
            switch.sweep(1, [[junk; 500].as_slice(), &[hello], &[junk; 500]].concat());
            eventually([1], || switch.reach(2, mac(1, round)));
        }
        eventually(20_004, || drops("bad_bpdus") + drops("excess_bpdus"));
        assert!(drops("bad_bpdus") <= 100 * (start.elapsed().as_secs() + 2));
        assert!(is_root(switch) && part(switch, "p1") == OPEN);
        assert_eq!(switch.log().matches("malformed BPDU").count(), 1);
    });
}

#[test]
fn the_priority_is_the_options_and_the_address_is_stored() {
    on_one_hook(Hook::Tc, 1, "--stp", |switch| {
        let id = || switch.json("status")["stp"]["bridge_id"].as_str().unwrap().to_owned();
        let address = id().strip_prefix("8000.").unwrap().to_owned();
        switch.stop(Signal::SIGTERM);
        switch.fibd("--teardown").success();
        switch.fibd("--stp-priority 4096").refusal(&["only with --stp"]);
        switch.fibd("--stp --stp-priority 65536").failure(2, &["65535"]);
        switch.fibd("--stp --bridge br0").refusal(&["stp_state"]);
        switch.start("--stp --stp-priority 4096");
        assert_eq!(id(), format!("1000.{address}"));
    });
}
