//! A VLAN-aware switch.

use xorfib_layout::Mac;
use xorfib_testbed::{Arrival, Frame, host_mac, with_tag};
use xorfib_tests::{
    Switch, eventually, mac, on_both_hooks,
    sockets::{converse, give_addresses},
};

use crate::support::{NOBODY, counter};

const DOT1Q: u16 = 0x8100;

/// Ports 1 and 2 are trunks of VLANs 10 and 20; 3 and 4 are access ports of 10, and 5 of 20.
fn on_a_campus(test: impl Fn(&Switch)) {
    on_both_hooks(5, "--vlan-aware", |switch| {
        for host in switch.bed.hosts() {
            switch.change(&format!("vlan del dev p{host} vid 1"));
        }
        for words in ["p1 vid 10", "p1 vid 20", "p2 vid 10-20"] {
            switch.change(&format!("vlan add dev {words}"));
        }
        for words in ["p3 vid 10", "p4 vid 10", "p5 vid 20"] {
            switch.change(&format!("vlan add dev {words} pvid untagged"));
        }
        test(switch);
    });
}

/// Sends a frame with this tag, and asserts which hosts get it, and with which tags.
#[track_caller]
fn expect(
    switch: &Switch,
    (from, tag): (usize, Option<u16>),
    frame: Frame,
    copies: &[(usize, Option<u16>)],
) {
    let plain = frame.build();
    let tagged = |tag: Option<u16>| tag.map_or(plain.clone(), |tag| with_tag(&plain, DOT1Q, tag));
    let wanted: Vec<_> =
        copies.iter().map(|&(host, tag)| Arrival { host, bytes: tagged(tag) }).collect();
    assert_eq!(switch.copies(from, &tagged(tag)), wanted);
}

#[test]
fn a_flood_stays_in_its_vlan_and_is_tagged_for_each_port() {
    on_a_campus(|switch| {
        let frame = Frame::new(Mac::BROADCAST, mac(1, 0));
        expect(switch, (1, Some(0xa00a)), frame, &[(2, Some(0xa00a)), (3, None), (4, None)]);
        expect(switch, (2, Some(20)), frame, &[(1, Some(20)), (5, None)]);
        expect(switch, (3, None), frame, &[(1, Some(10)), (2, Some(10)), (4, None)]);
        expect(switch, (5, Some(0x6000)), frame, &[(1, Some(0x6014)), (2, Some(0x6014))]);
    });
}

#[test]
fn known_unicast_gains_keeps_or_loses_its_tag() {
    on_a_campus(|switch| {
        for host in 2..=4 {
            switch.change(&format!("add {} dev p{host} vlan 10", host_mac(host)));
        }
        for length in [60, 1514] {
            let to = |host| Frame::new(host_mac(host), mac(1, 0)).length(length);
            expect(switch, (1, Some(0xe00a)), to(2), &[(2, Some(0xe00a))]);
            expect(switch, (1, Some(10)), to(3), &[(3, None)]);
            expect(switch, (3, None), to(2), &[(2, Some(10))]);
            expect(switch, (3, Some(0x2000)), to(2), &[(2, Some(0x200a))]);
            expect(switch, (3, None), to(4), &[(4, None)]);
            expect(switch, (3, Some(10)), to(4), &[(4, None)]);
        }
    });
}

#[test]
fn only_the_outer_802_1q_tag_chooses_the_vlan() {
    on_a_campus(|switch| {
        switch.change(&format!("add {} dev p3 vlan 10", host_mac(3)));
        for (to, hosts) in [(host_mac(3), &[3][..]), (Mac::BROADCAST, &[2, 3, 4])] {
            let inner = Frame::new(to, host_mac(1)).tag(20).build();
            let outer = with_tag(&inner, DOT1Q, 10);
            let bytes = |host| if host == 2 { outer.clone() } else { inner.clone() };
            let wanted = hosts.iter().map(|&host| Arrival { host, bytes: bytes(host) });
            assert_eq!(switch.copies(1, &outer), wanted.collect::<Vec<_>>());
        }
        let service = with_tag(&Frame::new(Mac::BROADCAST, host_mac(5)).build(), 0x88a8, 10);
        let wanted = [1, 2].map(|host| Arrival { host, bytes: with_tag(&service, DOT1Q, 20) });
        assert_eq!(switch.copies(5, &service), wanted);
    });
}

#[test]
fn a_frame_outside_its_ports_vlans_is_dropped_counted_and_not_learned() {
    on_a_campus(|switch| {
        let frame = Frame::new(Mac::BROADCAST, host_mac(1));
        let frames = [None, Some(0), Some(1), Some(15), Some(4095)].map(|tag| frame.tag(tag));
        assert_eq!(switch.sweep(1, frames), [NOBODY; 5]);
        switch.learn(3, host_mac(3));
        assert_eq!(switch.entries("dev p1"), [].into());
        assert_eq!(counter(switch, "p1", "bad_vlan"), 5);
    });
}

#[test]
fn one_address_has_a_port_in_each_vlan() {
    on_a_campus(|switch| {
        let (router, from_trunk) = (mac(1, 0), Frame::new(mac(1, 0), host_mac(1)));
        switch.learn(3, router);
        assert_eq!(switch.send(1, from_trunk.tag(20)), [2, 5]);
        switch.learn(5, router);
        assert_eq!(switch.sweep(1, [from_trunk.tag(10), from_trunk.tag(20)]), [[3], [5]]);
        assert_eq!(switch.json(&format!("get {router} vlan 20"))["datapath"], "p5");
        switch.change("flush vlan 10");
        assert_eq!(switch.send(1, from_trunk.tag(10)), [2, 3, 4]);
        assert_eq!(switch.send(1, from_trunk.tag(20)), [5]);
    });
}

#[test]
fn a_port_that_leaves_a_vlan_gets_nothing_more_of_it() {
    on_a_campus(|switch| {
        switch.learn(3, host_mac(3));
        switch.change("vlan del dev p3 vid 10");
        assert_eq!(switch.entries("dev p3"), [].into());
        assert_eq!(switch.reach(4, host_mac(3)), [1, 2]);
        assert_eq!(switch.reach(3, Mac::BROADCAST), NOBODY);
    });
}

#[test]
fn tcp_and_udp_work_between_access_ports() {
    on_a_campus(|switch| {
        give_addresses(switch, &[3, 4]);
        converse(switch, 3, 4);
    });
}

#[test]
fn all_4094_vlans_learn_on_their_own() {
    on_both_hooks(3, "--vlan-aware", |switch| {
        for host in switch.bed.hosts() {
            switch.change(&format!("vlan add dev p{host} vid 2-4094"));
        }
        let home = |vlan: u16| 2 + usize::from(vlan % 2);
        for host in [2, 3] {
            let vlans = (1..=4094).filter(|&vlan| home(vlan) == host);
            switch.sweep(host, vlans.map(|vlan| Frame::new(Mac::BROADCAST, mac(1, 0)).tag(vlan)));
        }
        eventually(4094, || switch.status("entries"));
        let frames = (1..=4094).map(|vlan| Frame::new(mac(1, 0), host_mac(1)).tag(vlan));
        assert!(switch.sweep(1, frames).into_iter().eq((1..=4094).map(|vlan| [home(vlan)])));
    });
}
