//! Attaching and detaching: which hook a port gets, what is refused, and what is restored.

use std::{collections::BTreeMap, fs};

use xorfib_layout::Mac;
use xorfib_net::{Ethtool, Feature};
use xorfib_testbed::{Offloads, PIN_DIR, Signal, host_mac, port_name};
use xorfib_tests::{
    Hook, Switch, mac, on_both_hooks, on_one_hook, run,
    sockets::{converse, give_addresses},
};

use crate::support::{NOBODY, kernel::attach_foreign_xdp, second_switch};

/// What the agent may change of a port.
#[derive(Debug, PartialEq)]
struct Settings {
    promiscuous: bool,
    xdp_program: Option<u32>,
    offloads: BTreeMap<String, Feature>,
}

fn settings(switch: &Switch, port: &str) -> Settings {
    let link = switch.bed.switch().link(port).unwrap();
    let offloads = switch.bed.switch().run(|| Ethtool::open()?.features(link.index)).unwrap();
    Settings { promiscuous: link.promiscuous, xdp_program: link.xdp_program, offloads }
}

#[test]
fn xdp_and_tc_ports_form_one_switch() {
    on_one_hook(Hook::Xdp, 2, "", |switch| {
        for port in ["p3", "p4"] {
            switch.lan.bed.add_host(Offloads::Default).unwrap();
            switch.change(&format!("port add {port} hook tc"));
        }
        switch.learn_hosts();
        for from in switch.bed.hosts() {
            let (port, xdp) = (port_name(from), from <= 2);
            assert_eq!(switch.port(&port)["hook"], if xdp { "xdp" } else { "tc" });
            assert_eq!(settings(switch, &port).xdp_program.is_some(), xdp);
            let others: Vec<_> = switch.bed.hosts().filter(|&to| to != from).collect();
            assert_eq!(switch.reach(from, Mac::BROADCAST), others);
            others.iter().for_each(|&to| assert_eq!(switch.reach(from, host_mac(to)), [to]));
        }
        give_addresses(switch, &[1, 3]);
        converse(switch, 1, 3);
    });
}

/// A capture on a port sees what reaches tc, but nothing that XDP has forwarded.
#[test]
fn known_unicast_never_leaves_xdp() {
    on_one_hook(Hook::Xdp, 2, "", |switch| {
        let namespace = switch.bed.switch().clone();
        let capture = switch.lan.bed.adopt(namespace, "p1");
        assert_eq!(switch.reach(1, mac(1, 0)), [2, capture]);
        switch.load([(mac(1, 0), 2)]);
        assert_eq!(switch.reach(1, mac(1, 0)), [2]);
    });
}

#[test]
fn a_port_without_native_xdp_fails_xdp_and_gets_tc_from_auto() {
    let Some(switch) = Switch::stopped(Hook::Xdp, 2) else { return };
    switch.ip("link add tunnel up type vxlan id 1 dstport 4789");
    let ports = "--port p1 --port p2 --port tunnel";
    let all = || ["p1", "p2", "tunnel"].map(|port| settings(&switch, port));
    let before = all();
    switch.fibd(&format!("--hook xdp {ports}")).refusal(&["tunnel", "XDP"]);
    assert_eq!(all(), before);
    assert_eq!(switch.reach(1, Mac::BROADCAST), NOBODY);

    switch.start(ports);
    assert_eq!(["p1", "tunnel"].map(|port| switch.port(port)["hook"].clone()), ["tc"; 2]);
    assert!(switch.log().lines().any(|line| line.contains("tunnel") && line.contains("tc")));
    assert_eq!(switch.reach(1, Mac::BROADCAST), [2]);
}

#[test]
fn xdp_on_a_veth_says_what_the_peer_needs() {
    on_one_hook(Hook::Xdp, 2, "", |switch| {
        assert!(switch.log().contains("gro on tx off txvlan off"));
    });
}

#[test]
fn a_foreign_xdp_program_is_left_alone() {
    let Some(switch) = Switch::stopped(Hook::Xdp, 3) else { return };
    let _foreign = attach_foreign_xdp(switch.bed.switch(), "p3");
    let before = settings(&switch, "p3");
    for hook in ["auto", "xdp"] {
        switch
            .fibd(&format!("--hook {hook} --port p1 --port p2 --port p3"))
            .refusal(&["p3", "XDP"]);
        assert_eq!(switch.reach(1, Mac::BROADCAST), NOBODY);
    }
    switch.start("--hook xdp --port p1 --port p2");
    switch.ctl("port add p3").refusal(&["p3", "XDP"]);
    assert_eq!(settings(&switch, "p3"), before);
    switch.change("port add p3 hook tc");
    assert_eq!(switch.reach(3, Mac::BROADCAST), [1, 2]);
    switch.change("port del p3");
    assert_eq!(settings(&switch, "p3"), before);
}

#[test]
fn a_port_rejoins_once_a_foreign_xdp_program_has_gone() {
    on_one_hook(Hook::Xdp, 2, "", |switch| {
        switch.signal(Signal::SIGSTOP);
        switch.ip("link del p2");
        switch.bed.plug(2, switch.hook.offloads()).unwrap();
        let foreign = attach_foreign_xdp(switch.bed.switch(), "p2");
        switch.signal(Signal::SIGCONT);
        assert!(switch.port("p2")["reason"].as_str().unwrap().contains("XDP program"));
        drop(foreign);
        xorfib_tests::eventually([2], || switch.reach(1, Mac::BROADCAST));
    });
}

#[test]
fn an_unfit_interface_is_refused_with_the_cause() {
    let Some(switch) = Switch::stopped(Hook::Tc, 2) else { return };
    switch.bed.bridge([2]).unwrap();
    switch.ip("tuntap add routed mode tun");
    for (port, cause) in [("lo", "loopback"), ("routed", "Ethernet"), ("p2", "nomaster")] {
        switch.fibd(&format!("--port p1 --port {port}")).refusal(&[port, cause]);
        assert!(!settings(&switch, "p1").promiscuous);
    }
}

#[test]
fn a_second_agent_is_refused_and_disturbs_nothing() {
    on_both_hooks(3, "", |switch| {
        switch.load([(mac(1, 0), 2)]);
        switch.fibd(&switch.port_options()).refusal(&["fibd"]);
        switch.fibd("--teardown").refusal(&["fibd"]);
        // Another switch altogether, which wants the same port.
        run(second_switch(switch, "--port p1")).refusal(&["p1"]);
        assert!(settings(switch, "p1").promiscuous);
        assert_eq!(switch.reach(1, mac(1, 0)), [2]);
        switch.learn_hosts();
    });
}

#[test]
fn ports_are_set_up_while_they_forward_and_restored_after() {
    for hook in [Hook::Tc, Hook::Xdp] {
        let Some(switch) = Switch::stopped(hook, 3) else { return };
        switch.ip("link set p2 promisc on");
        let all = || ["p1", "p2", "p3"].map(|port| settings(&switch, port));
        let before = all();
        let options = format!("--vlan-aware {}", switch.port_options());
        switch.start(&options);
        switch.change(&format!("add {} dev p2 vlan 1", mac(1, 0)));
        // The next agent must not take the first one's settings for the originals.
        switch.stop(Signal::SIGKILL);
        for port in all() {
            assert!(port.promiscuous);
            assert!(hook == Hook::Tc || !port.offloads["rx-vlan-hw-parse"].active);
        }
        switch.start(&options);
        switch.change("port del p3");
        assert_eq!(settings(&switch, "p3"), before[2]);
        assert_eq!(switch.reach(3, Mac::BROADCAST), NOBODY);

        switch.stop(Signal::SIGKILL);
        for _ in 0..2 {
            switch.fibd("--teardown").success();
            assert_eq!(all(), before);
        }
        assert_eq!(switch.reach(1, mac(1, 0)), NOBODY);
        assert_eq!(fs::read_dir(switch.bed.path(PIN_DIR)).map_or(0, Iterator::count), 0);
        switch.start(&options);
        assert_eq!(switch.reach(1, mac(1, 0)), [2]);
    }
}

#[test]
fn a_name_and_an_altname_are_one_port() {
    let Some(switch) = Switch::stopped(Hook::Tc, 2) else { return };
    let altname = "the-uplink-to-the-second-host";
    switch.ip(&format!("link property add dev p2 altname {altname}"));
    switch.start(&format!("--port p1 --port {altname} --port p2"));
    assert_eq!(switch.json("port show").as_array().unwrap().len(), 2);
    assert_eq!(switch.reach(1, Mac::BROADCAST), [2]);
    switch.ctl(&format!("port add {altname}")).refusal(&["already"]);
    switch.change(&format!("add {} dev {altname}", mac(1, 0)));
    assert_eq!(switch.entries("dev p2").len(), 1);
}
