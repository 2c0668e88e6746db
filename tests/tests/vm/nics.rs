//! NICs with real drivers, joined in pairs: `eth0` to `eth3` are virtio-net, and the rest e1000e.

use std::process::Command;

use xorfib_testbed::{Namespace, Signal};
use xorfib_tests::{
    Hook, Switch, eventually, run,
    sockets::{Listener, converse, give_addresses},
};

use crate::{path_of, vlans::add_vlan_device};

/// `ETH_P_ALL`.
const EVERY_PROTOCOL: u16 = 3;

fn hand_over(nic: usize, to: &Namespace, name: &str) {
    let namespace = path_of(to);
    let mut command = Command::new("ip");
    command.args(["link", "set", &format!("eth{nic}"), "netns", &namespace, "name", name, "up"]);
    run(command).success();
}

/// One test, as there is one set of NICs.
#[test]
fn virtio_ports_run_native_xdp_beside_a_veth() {
    let Some(mut switch) = Switch::stopped(Hook::Tc, 1) else { return };
    for (host, nic) in [(2, 0), (3, 2)] {
        let namespace = Namespace::new().unwrap();
        hand_over(nic, switch.bed.switch(), &format!("p{host}"));
        hand_over(nic + 1, &namespace, "wire");
        switch.lan.bed.adopt(namespace, "wire");
    }
    let options = "--vlan-aware --port p1 --port p2 --port p3";
    switch.start("--vlan-aware --port p1 --port p2");
    assert!(switch.port("p2")["hook"] == "tc" && switch.notes("p2").contains("second port"));
    switch.change("port add p3");
    assert_eq!(
        ["p1", "p2", "p3"].map(|port| switch.port(port)["hook"].clone()),
        ["tc", "xdp", "xdp"]
    );
    give_addresses(&switch, &[1, 2, 3]);
    converse(&switch, 1, 2);
    converse(&switch, 2, 3);

    // A capture sees what reaches tc, but nothing that XDP has forwarded.
    let capture = Listener::open(switch.bed.switch(), EVERY_PROTOCOL);
    let before = switch.status("forwarded");
    converse(&switch, 2, 3);
    let slow: usize = capture.take().iter().map(|(_, frame)| frame.len()).sum();
    let forwarded = switch.status("forwarded") - before;
    assert!(forwarded > 1000 && slow < 20_000, "{forwarded} forwarded, {slow} bytes through tc");
    drop(capture);

    // Before Linux 6.3 the driver's XDP would lose jumbo frames, so the ports must leave it.
    let set_mtu = |mtu| {
        for host in [2, 3] {
            switch.ip(&format!("link set p{host} mtu {mtu}"));
            switch.host_ip(host, &format!("link set wire mtu {mtu}"));
        }
    };
    // These emulated NICs drop frames of over 4 KiB, before any program sees them.
    set_mtu(3800);
    assert!(switch.port("p2")["hook"] == "xdp" || switch.notes("p2").contains("jumbo"));
    converse(&switch, 2, 3);
    set_mtu(1500);
    assert_eq!(["p2", "p3"].map(|port| switch.port(port)["hook"].clone()), ["xdp"; 2]);

    // A trunk and an access port, so XDP adds and strips tags; and under another agent.
    switch.change("vlan add dev p2 vid 10");
    switch.change("vlan add dev p3 vid 10 pvid untagged");
    switch.host_ip(2, "address flush dev wire");
    switch.host_ip(3, "neighbour flush dev wire");
    let tagged = add_vlan_device(&mut switch, 2);
    give_addresses(&switch, &[tagged]);
    switch.stop(Signal::SIGKILL);
    switch.start(&format!("{options} --cell-bits 16"));
    converse(&switch, tagged, 3);
    switch.ctl("verify").success();

    switch.stop(Signal::SIGTERM);
    switch.fibd("--teardown").success();
    let port = switch.bed.switch().link("p2").unwrap();
    assert_eq!((port.xdp_program, port.promiscuous), (None, false));
}

/// Its driver has no XDP, and resets the NIC when an offload changes.
#[test]
fn an_e1000e_keeps_its_carrier_through_restarts() {
    let Some(mut switch) = Switch::stopped(Hook::Tc, 1) else { return };
    let namespace = Namespace::new().unwrap();
    hand_over(4, switch.bed.switch(), "p2");
    hand_over(5, &namespace, "wire");
    switch.lan.bed.adopt(namespace, "wire");
    let carrier_changes = || {
        let link: serde_json::Value =
            serde_json::from_str(&switch.ip("-j -s -s link show p2")).unwrap();
        link[0]["stats64"]["tx"]["carrier_changes"].as_u64().unwrap()
    };
    let options = "--port p1 --port p2";
    switch.start(options);
    give_addresses(&switch, &[1, 2]);
    eventually("forwarding", || switch.port("p2")["state"].clone());
    switch.bed.host(2).namespace.await_carrier("wire").unwrap();
    converse(&switch, 1, 2);

    let before = carrier_changes();
    for end in [Signal::SIGTERM, Signal::SIGKILL] {
        switch.stop(end);
        switch.start(options);
        assert_eq!(switch.port("p2")["hook"], "tc");
        assert!(switch.notes("p2").contains("no native XDP"));
    }
    assert_eq!(switch.port("p2")["state"], "forwarding");
    assert_eq!(carrier_changes(), before);
}
