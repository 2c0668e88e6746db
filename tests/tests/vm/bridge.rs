//! `fibd --bridge` beside what the kernel keeps in modules: VLANs and legacy ebtables.

use xorfib_testbed::{Frame, host_mac};
use xorfib_tests::{
    Hook, Switch,
    bridge::{await_bypass, is_fast, on_a_bridge, reason, restart},
    eventually,
};

use crate::path_of;

#[test]
fn an_ebtables_table_counts_while_it_has_a_rule_or_drops_by_default() {
    on_a_bridge(Hook::Tc, 3, |switch| {
        for (table, change, back) in [
            ("filter", "-A FORWARD -p 0x0806 -j DROP", "-F"),
            ("nat", "-A PREROUTING -p 0x0806 -j DROP", "-F"),
            ("broute", "-P BROUTING DROP", "-P BROUTING ACCEPT"),
            ("filter", "-P FORWARD DROP", "-P FORWARD ACCEPT"),
        ] {
            switch.run(&format!("ebtables-legacy -t {table} {change}"));
            eventually(true, || reason(switch).contains(&format!("ebtables table `{table}`")));
            let passes = if change.starts_with("-A") { &[2][..] } else { &[] };
            assert_eq!(switch.reach(1, host_mac(2)), passes);
            switch.run(&format!("ebtables-legacy -t {table} {back}"));
            eventually(true, || is_fast(switch));
        }
    });
}

#[test]
fn a_vlan_device_keeps_its_frames_in_whatever_namespace_it_is() {
    on_a_bridge(Hook::Tc, 3, |switch| {
        let elsewhere = path_of(&switch.bed.host(3).namespace);
        let tagged = || switch.send(1, Frame::new(host_mac(2), host_mac(1)).tag(10));
        let is_left_to_the_bridge = || {
            await_bypass(switch, "p1", "VLAN device");
            assert_eq!(tagged(), [0; 0]);
        };
        for is_moved in [false, true] {
            eventually(true, || is_fast(switch));
            assert_eq!(tagged(), [2]);
            if is_moved {
                switch.ip("link add link p1 name ten type vlan id 10");
                is_left_to_the_bridge();
                switch.ip(&format!("link set ten netns {elsewhere}"));
            } else {
                switch.ip(&format!("link add link p1 name ten netns {elsewhere} type vlan id 10"));
            }
            switch.host_ip(3, "link set ten up");
            is_left_to_the_bridge();
            restart(switch);
            is_left_to_the_bridge();
            switch.host_ip(3, "link del ten");
        }
    });
}

#[test]
fn a_port_that_forwards_in_no_vlan_is_not_shown_as_forwarding() {
    let Some(switch) = Switch::stopped(Hook::Tc, 2) else { return };
    switch.bed.bridge(switch.bed.hosts()).unwrap();
    switch.ip("link set br0 type bridge vlan_filtering 1");
    switch.start("--bridge br0");
    switch.learn_hosts();
    eventually(true, || is_fast(&switch));
    switch.run("bridge vlan set dev p2 vid 1 state blocking");
    await_bypass(&switch, "p2", "no VLAN");
    assert_eq!(switch.reach(1, host_mac(2)), [0; 0]);
    assert!(reason(&switch).contains("no two of its ports"));
}
