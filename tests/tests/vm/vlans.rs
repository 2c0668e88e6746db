//! VLANs against the kernel's own: its devices on the hosts, and its bridge as the reference.

use fastrand::Rng;
use xorfib_layout::Mac;
use xorfib_testbed::{Bed, Frame, Offloads, host_mac, with_tag};
use xorfib_tests::{
    Hook, Lan, Switch, eventually, mac, on_both_hooks, same_with_and_without_the_agent,
    sockets::{converse, give_addresses},
};

/// Gives a host a device for VLAN 10, and counts that as a host of its own.
pub fn add_vlan_device(switch: &mut Switch, host: usize) -> usize {
    let below = switch.bed.host(host).clone();
    switch.host_ip(host, &format!("link add link {} name ten up type vlan id 10", below.interface));
    switch.lan.bed.adopt(below.namespace, "ten")
}

#[test]
fn a_vlan_device_talks_to_a_trunk_and_an_access_port() {
    on_both_hooks(3, "--vlan-aware", |switch| {
        for words in ["p1 vid 10", "p2 vid 10", "p3 vid 10 pvid untagged"] {
            switch.change(&format!("vlan add dev {words}"));
        }
        let [one, two] = [1, 2].map(|host| add_vlan_device(switch, host));
        give_addresses(switch, &[one, two, 3]);
        converse(switch, one, two);
        converse(switch, one, 3);
        assert_eq!(switch.entries("vlan 10").len(), 3);
    });
}

#[test]
fn an_unaware_switch_carries_vlan_devices() {
    on_both_hooks(2, "", |switch| {
        let [one, two] = [1, 2].map(|host| add_vlan_device(switch, host));
        give_addresses(switch, &[one, two]);
        converse(switch, one, two);
    });
}

#[test]
fn an_aware_switch_delivers_as_a_filtering_bridge_does() {
    on_both_hooks(4, "--vlan-aware", |switch| {
        let bridge = Lan { bed: Bed::with_hosts(4, Offloads::Default).unwrap() };
        bridge.bed.bridge(bridge.bed.hosts()).unwrap();
        bridge.ip("link set br0 type bridge vlan_filtering 1");
        for words in [
            "add dev p1 vid 10-12",
            "add dev p2 vid 10 pvid untagged",
            "add dev p3 vid 11 pvid",
            "add dev p4 vid 10-11 untagged",
            "del dev p4 vid 1",
        ] {
            bridge.run(&format!("bridge vlan {words}"));
            switch.change(&format!("vlan {words}"));
        }
        let mut random = Rng::with_seed(1);
        for step in 0..60 {
            let (from, source) = (random.usize(1..=4), mac(1, random.usize(..5)));
            let tag = [None, Some(0xa000), Some(1), Some(0x600a), Some(11), Some(4095)]
                [random.usize(..6)];
            let targets = (0..5).map(|index| mac(1, index)).chain([Mac::BROADCAST]);
            let mut frames: Vec<_> =
                targets.map(|to| Frame::new(to, source).tag(tag).build()).collect();
            // The first teaches both, and the agent has taken that in before it answers.
            let first = Frame::new(Mac::BROADCAST, source).tag(tag).build();
            assert_eq!(switch.copies(from, &first), bridge.copies(from, &first), "step {step}");
            switch.status("entries");
            if random.u8(..4) == 0 {
                frames = vec![with_tag(
                    &Frame::new(Mac::BROADCAST, host_mac(from)).tag(tag).build(),
                    0x88a8,
                    10,
                )];
            }
            assert_eq!(
                switch.bed.sweep(from, &frames).unwrap(),
                bridge.bed.sweep(from, &frames).unwrap(),
                "step {step}"
            );
        }
        assert!(switch.status("forwarded") > 10);
    });
}

#[test]
fn an_accelerated_filtering_bridge_delivers_the_same() {
    same_with_and_without_the_agent(Hook::Tc, true, 3);
}

#[test]
fn the_agent_follows_a_bridge_that_starts_to_filter_or_gains_a_vlan_device() {
    let Some(switch) = Switch::stopped(Hook::Tc, 3) else { return };
    switch.bed.bridge(switch.bed.hosts()).unwrap();
    switch.start("--bridge br0");
    switch.learn_hosts();
    switch.ip("link set br0 type bridge vlan_filtering 1");
    eventually(true, || switch.ctl("-j status").stdout.contains(r#""vlan_aware":true"#));
    switch.learn_hosts();
    assert_eq!(switch.entries("vlan 1").len(), 3);
    assert_eq!(switch.send(1, Frame::new(host_mac(2), host_mac(1)).tag(10)), [0; 0]);
    switch.ip("link add link p1 name taken type vlan id 1");
    eventually("bypassed", || switch.port("p1")["state"].clone());
}
