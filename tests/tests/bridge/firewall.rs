//! The fast path never takes a frame past a rule, unless it is told to.

use xorfib_testbed::{Frame, Signal, host_mac};
use xorfib_tests::{
    Hook, OTHER_USER, Switch,
    bridge::{is_fast, on_a_bridge, reason, restart},
    eventually,
};

fn add_chain(switch: &Switch, family: &str, hook: &str) {
    switch.run(&format!("nft add table {family} guard"));
    switch.run(&format!(
        "nft add chain {family} guard gate {{ type filter hook {hook} priority 0 ; }}"
    ));
    switch.run(&format!("nft add rule {family} guard gate meta mark 7 drop"));
}

#[test]
fn a_rule_stops_the_fast_path_for_as_long_as_it_is_there() {
    on_a_bridge(Hook::Tc, 3, |switch| {
        for (family, hook) in [
            ("bridge", "forward"),
            ("bridge", "prerouting"),
            ("netdev", "ingress device p1"),
            ("netdev", "egress device p2"),
        ] {
            add_chain(switch, family, hook);
            eventually(true, || reason(switch).contains("guard gate"));
            assert!(!is_fast(switch));
            switch.run("nft flush ruleset");
            eventually(true, || is_fast(switch));
        }
    });
}

#[test]
fn ip_rules_count_only_with_bridge_netfilter() {
    on_a_bridge(Hook::Tc, 3, |switch| {
        add_chain(switch, "inet", "forward");
        restart(switch);
        assert!(is_fast(switch));
        switch.ip("link set br0 type bridge nf_call_iptables 1");
        eventually(true, || reason(switch).contains("bridge netfilter"));
        assert!(!is_fast(switch));
    });
}

#[test]
fn a_chain_on_another_interface_does_not_count() {
    on_a_bridge(Hook::Tc, 3, |switch| {
        switch.ip("link add p type veth peer p11");
        add_chain(switch, "netdev", "ingress devices = { p, p11 }");
        restart(switch);
        assert!(is_fast(switch));
    });
}

#[test]
fn a_legacy_table_counts_while_it_has_a_rule_for_bridged_packets_or_drops_them() {
    on_a_bridge(Hook::Tc, 3, |switch| {
        for tables in ["iptables", "ip6tables"] {
            let setting = format!("bridge/bridge-nf-call-{tables}");
            switch.bed.switch().set_if_present(&setting, "1").unwrap();
            switch.run(&format!("{tables}-legacy -A INPUT -j DROP"));
            for (table, change, back) in [
                ("filter", "-A FORWARD -j DROP", "-F FORWARD"),
                ("filter", "-P FORWARD DROP", "-P FORWARD ACCEPT"),
                ("mangle", "-A POSTROUTING -j DROP", "-F"),
            ] {
                switch.run(&format!("{tables}-legacy -t {table} {change}"));
                eventually(true, || reason(switch).contains(&format!("{tables} table `{table}`")));
                assert!(!is_fast(switch));
                switch.run(&format!("{tables}-legacy -t {table} {back}"));
                eventually(true, || is_fast(switch));
            }
        }
    });
}

#[test]
fn another_user_accelerates_but_not_past_rules_that_it_cannot_read() {
    let Some(mut switch) = Switch::stopped(Hook::Tc, 3) else { return };
    switch.bed.bridge(switch.bed.hosts()).unwrap();
    switch.lan.bed.run_agents_as(OTHER_USER).unwrap();
    switch.start("--bridge br0");
    switch.learn_hosts();
    eventually(true, || is_fast(&switch));

    switch.run("iptables-legacy -A FORWARD -j DROP");
    switch.bed.switch().set_if_present("bridge/bridge-nf-call-iptables", "1").unwrap();
    eventually(true, || reason(&switch).contains("ip_tables_names cannot be read"));
    assert!(!is_fast(&switch));
}

#[test]
fn a_rule_at_the_start_holds_unless_it_is_to_be_bypassed() {
    on_a_bridge(Hook::Tc, 3, |switch| {
        switch.stop(Signal::SIGTERM);
        add_chain(switch, "bridge", "forward");
        switch.run("nft add rule bridge guard gate ether type 0x88b5 drop");
        switch.start("--bridge br0");
        assert_eq!(switch.reach(1, host_mac(2)), [0; 0]);
        assert!(
            reason(switch).contains("--bypass-firewall") && switch.log().contains("guard gate")
        );
        switch.stop(Signal::SIGTERM);
        switch.start("--bridge br0 --bypass-firewall");
        assert!(is_fast(switch));
    });
}

#[test]
fn arp_and_captures_are_left_to_the_bridge() {
    for hook in [Hook::Tc, Hook::Xdp] {
        on_a_bridge(hook, 3, |switch| {
            let (arp, before) = (
                Frame::new(host_mac(2), host_mac(1)).ether_type(0x0806),
                switch.status("forwarded"),
            );
            assert_eq!(switch.sweep(1, [arp, arp.tag(5)]), [[2], [2]]);
            assert_eq!(switch.status("forwarded"), before);
            switch.ip("link set br0 promisc on");
            eventually(false, || is_fast(switch));
        });
    }
}
