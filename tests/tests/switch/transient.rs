//! Ports that go with their interfaces, and patterns.

use serde_json::Value;
use xorfib_layout::Mac;
use xorfib_testbed::{Signal, host_mac};
use xorfib_tests::{Hook, Switch, eventually, mac, on_both_hooks};

use crate::support::{config, fixed};

fn ports(switch: &Switch) -> Vec<String> {
    let name = |port: &Value| port["ifname"].as_str().unwrap().to_owned();
    let mut names: Vec<_> = switch.json("port show").as_array().unwrap().iter().map(name).collect();
    names.sort();
    names
}

fn add_tap(switch: &Switch, name: &str) {
    switch.ip(&format!("tuntap add dev {name} mode tap"));
}

/// Gives the port a setting and a static entry.
fn mark(switch: &Switch, name: &str, index: usize) {
    switch.change(&format!("port set {name} isolated on"));
    switch.change(&format!("add {} dev {name}", mac(1, index)));
}

fn is_marked(switch: &Switch, name: &str) -> bool {
    let port = switch.port(name);
    assert_eq!(port["isolated"] == true, port["static_entries"] == 1, "{port}");
    port["isolated"].as_bool().unwrap()
}

#[test]
fn a_transient_port_goes_with_its_interface_and_passes_nothing_on() {
    on_both_hooks(3, "", |switch| {
        switch.change("port del p3");
        switch.change("port add p3 transient");
        switch.learn(3, host_mac(3));
        mark(switch, "p3", 0);
        switch.ip("link del p3");
        assert_eq!(ports(switch), ["p1", "p2"]);
        assert_eq!(switch.entries(""), [].into());
        assert_eq!(switch.reach(1, mac(1, 0)), [2]);

        switch.bed.plug(3, switch.hook.offloads()).unwrap();
        assert_eq!(ports(switch), ["p1", "p2"]);
        switch.change("port add p3");
        switch.stop(Signal::SIGKILL);
        switch.start("");
        assert!(!is_marked(switch, "p3") && switch.port("p3")["transient"] == false);
    });
}

#[test]
fn only_the_same_interface_keeps_its_port_across_a_restart() {
    let Some(switch) = Switch::stopped(Hook::Tc, 0) else { return };
    switch.start("");
    for (index, name) in ["kept", "renamed", "gone", "remade"].into_iter().enumerate() {
        add_tap(&switch, name);
        switch.change(&format!("port add {name} transient"));
        mark(&switch, name, index);
    }
    switch.stop(Signal::SIGKILL);
    let index = switch.bed.switch().link("remade").unwrap().index;
    for words in ["set renamed name other", "del gone", "del remade"] {
        switch.ip(&format!("link {words}"));
    }
    switch.ip(&format!("link add remade index {index} type veth"));
    for after_teardown in [false, true] {
        if after_teardown {
            switch.stop(Signal::SIGTERM);
            switch.fibd("--teardown").success();
        }
        switch.start("");
        assert_eq!(ports(&switch), ["kept", "other"]);
        assert!(is_marked(&switch, "kept") && is_marked(&switch, "other"));
        assert_eq!(switch.status("entries"), 2);
    }
}

#[test]
fn a_pattern_takes_interfaces_as_they_come() {
    for hook in [Hook::Tc, Hook::Xdp] {
        let Some(mut switch) = Switch::stopped(hook, 2) else { return };
        switch.start(&format!("--hook {} --port p[0-9]*", hook.name()));
        assert_eq!(switch.reach(1, Mac::BROADCAST), [2]);
        switch.lan.bed.add_host(hook.offloads()).unwrap();
        switch.ip("link add px type veth peer name other");
        eventually([2, 3], || switch.reach(1, Mac::BROADCAST));
        assert_eq!(ports(&switch), ["p1", "p2", "p3"]);
        assert!(switch.port("p3")["hook"] == hook.name() && switch.port("p3")["transient"] == true);

        mark(&switch, "p3", 0);
        switch.ip("link del p3");
        switch.bed.plug(3, hook.offloads()).unwrap();
        assert!(!is_marked(&switch, "p3"));
        switch.ip("link set px name p9");
        switch.change("port del p2");
        switch.ip("link set p2 mtu 1400");
        assert_eq!(ports(&switch), ["p1", "p3", "p9"]);
        switch.ctl("verify").success();
    }
}

#[test]
fn a_patterns_ports_follow_the_configuration_across_restarts() {
    let Some(switch) = Switch::stopped(Hook::Tc, 1) else { return };
    let options = |pattern: &str, limit: u32| {
        let text = format!("[[port]]\nname = '{pattern}'\nmax-learned = {limit}\n");
        config(&switch, &text) + " --port p1"
    };
    switch.start(&options("vnet*", 5));
    for index in 0..2 {
        add_tap(&switch, &format!("vnet{index}"));
        mark(&switch, &format!("vnet{index}"), index);
    }
    assert_eq!(switch.port("vnet0")["max_learned"], 5);
    switch.stop(Signal::SIGKILL);
    switch.ip("link del vnet1");
    ["vnet1", "vnet2"].into_iter().for_each(|name| add_tap(&switch, name));

    switch.start(&options("vnet*", 6));
    for (name, marked) in [("vnet0", true), ("vnet1", false), ("vnet2", false)] {
        assert_eq!(is_marked(&switch, name), marked, "{name}");
        assert_eq!(switch.port(name)["max_learned"], 6);
    }
    switch.load([(mac(2, 0), 1)]);
    switch.stop(Signal::SIGKILL);

    switch.start(&options("vnet[12]", 6));
    assert_eq!(ports(&switch), ["p1", "vnet1", "vnet2"]);
    assert_eq!(switch.entries(""), [fixed(mac(2, 0), 1)].into());
    assert!(!switch.bed.switch().link("vnet0").unwrap().promiscuous);
}

#[test]
fn a_pattern_leaves_the_host_interface_and_a_bridges_ports_alone() {
    let Some(switch) = Switch::stopped(Hook::Tc, 0) else { return };
    switch.ip("link add br0 type bridge");
    switch.start("--host-interface vhost --port v* --port l?");
    add_tap(&switch, "vnet0");
    assert_eq!(ports(&switch), ["vhost-sw", "vnet0"]);
    switch.ip("link set vnet0 master br0");
    assert_eq!(ports(&switch), ["vhost-sw"]);
    switch.ip("link set vnet0 nomaster");
    assert_eq!(ports(&switch), ["vhost-sw", "vnet0"]);
}

#[test]
fn a_match_that_cannot_be_a_port_is_named_until_it_can() {
    let Some(switch) = Switch::stopped(Hook::Tc, 1) else { return };
    switch.start("--port p?");
    switch.ip("link add link p1 name upper type macvlan");
    let warnings = || switch.json("status")["warnings"].to_string();
    eventually(true, || warnings().contains("p1 matches a pattern"));
    assert!(warnings().contains("upper") && ports(&switch).is_empty());
    switch.ip("link del upper");
    eventually(["p1"], || ports(&switch));
}

#[test]
fn an_interface_that_finds_no_room_is_named_and_gets_the_next_number() {
    let Some(switch) = Switch::stopped(Hook::Tc, 0) else { return };
    let limit = xorfib_layout::PortId::limit(8);
    switch.start("--cell-bits 8 --port t*");
    (0..=limit).for_each(|index| add_tap(&switch, &format!("t{index}")));
    let warnings = || switch.json("status")["warnings"].to_string();
    eventually(true, || warnings().contains(&format!("t{limit} matches a pattern")));
    assert_eq!(ports(&switch).len(), limit);
    switch.ip("link del t0");
    eventually(true, || switch.port(&format!("t{limit}")).is_object());
    assert!(!warnings().contains("pattern"));
}
