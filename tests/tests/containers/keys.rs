//! What the keys of a configuration do to traffic.

use serde_json::{Value, json};
use xorfib_layout::Mac;
use xorfib_testbed::Frame;
use xorfib_tests::run_with_input;

use crate::runtime::{Container, OPTIONS, Runtime, assert_error, port_of};

/// Adds a container with no addresses, as a host of the test bed, and gives its MAC.
fn plug(runtime: &mut Runtime, mut keys: Value) -> Mac {
    let number = runtime.bed.hosts().count() + 1;
    keys["ipam"] = json!({});
    let (container, _) = runtime.add(&format!("c{number}"), &runtime.network(keys));
    let mac = container.host.link().unwrap().mac.unwrap();
    runtime.0.lan.bed.adopt(container.host.namespace, "eth0");
    mac
}

#[test]
fn spoof_checks_hairpins_and_isolation_hold_from_the_first_frame() {
    let Some(mut runtime) = Runtime::start(OPTIONS) else { return };
    let [checked, hairpin, isolated, isolated_too] =
        ["macspoofchk", "hairpinMode", "portIsolation", "portIsolation"]
            .map(|key| plug(&mut runtime, json!({key: true})));
    assert_eq!(runtime.send(1, Frame::new(hairpin, checked)), [2]);
    for stolen in [isolated, Mac::from_u64(0x0200_0000_0099)] {
        assert_eq!(runtime.send(1, Frame::new(Mac::BROADCAST, stolen)), [0; 0]);
    }
    assert_eq!(runtime.send(2, Frame::new(hairpin, hairpin)), [2]);
    assert_eq!(runtime.send(1, Frame::new(checked, checked)), [0; 0]);
    assert_eq!(runtime.send(3, Frame::new(Mac::BROADCAST, isolated)), [1, 2]);
    assert_eq!(runtime.send(3, Frame::new(isolated_too, isolated)), [0; 0]);
}

#[test]
fn vlans_part_containers_and_a_trunk_joins_them() {
    let Some(mut runtime) = Runtime::start(&format!("{OPTIONS} --vlan-aware")) else { return };
    let trunk = json!({"vlanTrunk": [{"minID": 10, "maxID": 12}], "macspoofchk": true});
    let [ten, twenty, plain, trunk] = [json!({"vlan": 10}), json!({"vlan": 20}), json!({}), trunk]
        .map(|keys| plug(&mut runtime, keys));
    assert_eq!(runtime.send(1, Frame::new(Mac::BROADCAST, ten)), [4]);
    assert_eq!(runtime.send(2, Frame::new(Mac::BROADCAST, twenty)), [0; 0]);
    assert_eq!(runtime.send(3, Frame::new(Mac::BROADCAST, plain)), [4]);
    assert_eq!(runtime.send(4, Frame::new(Mac::BROADCAST, trunk)), [3]);
    assert_eq!(runtime.send(4, Frame::new(ten, trunk).tag(10)), [1]);
}

#[test]
fn a_vlan_has_a_gateway_of_its_own() {
    let Some(runtime) = Runtime::start(&format!("{OPTIONS} --vlan-aware")) else { return };
    let network = runtime.network(json!({"vlan": 10, "mtu": 9000}));
    for id in ["a", "b"] {
        let (container, result) = runtime.add(id, &network);
        assert_eq!(result["interfaces"][0]["name"], "xf0.10");
        container.run("ping -c 1 -w 30 -M do -s 8972 192.0.2.1");
        runtime.check(&container, &network, &result).success();
    }
    assert!(!runtime.ip("address show xf0").contains("192.0.2.1"));
}

#[test]
fn the_gateway_follows_the_networks_mtu() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    let (container, _) = runtime.add("a", &runtime.network(json!({"mtu": 9000})));
    container.run("ping -c 1 -w 30 -M do -s 8972 192.0.2.1");
    assert_eq!(runtime.bed.switch().link("xf0").unwrap().mtu, 9000);
}

#[test]
fn a_runtime_chooses_the_address_and_the_bandwidth() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    let bandwidth = json!({
        "ingressRate": 10_000_000, "ingressBurst": 8,
        "egressRate": 40_000_000_000u64, "egressBurst": u32::MAX,
    });
    let network = runtime.network(json!({"runtimeConfig": {"bandwidth": bandwidth}}));
    let container = Container::new("a");
    let mut command = runtime.command("ADD", Some(&container));
    command.env("CNI_ARGS", "IgnoreUnknown=1;MAC=02:00:00:00:00:07");
    let result = run_with_input(command, network.to_string().as_bytes()).json();
    assert_eq!(runtime.json("get 02:00:00:00:00:07")["ifname"], port_of(&result));
    assert!(
        runtime.run(&format!("tc qdisc show dev {}", port_of(&result))).contains("rate 10Mbit")
    );
    assert!(container.run("tc qdisc show dev eth0").contains("rate 40Gbit"));
    // A burst of one byte would pass no frame.
    container.run("ping -c 1 -w 30 -s 1472 192.0.2.1");
    runtime.check(&container, &network, &result).success();
}

#[test]
fn another_gateway_address_is_replaced_only_by_force() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    runtime.ip("address add 192.0.2.77/25 dev xf0");
    let refused = runtime.call("ADD", Some(&Container::new("a")), &runtime.network(json!({})));
    assert_error(refused, 999, "forceAddress");
    assert_eq!(runtime.holdings(), [0; 5]);
    let (container, _) = runtime.add("a", &runtime.network(json!({"forceAddress": true})));
    container.ping("192.0.2.1");
    assert!(!runtime.ip("address show xf0").contains("192.0.2.77"));
}

#[test]
fn a_duplicate_address_is_detected_on_request() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    let ipam = json!({"type": "static", "addresses": [{"address": "2001:db8::9/64"}]});
    let _owner = runtime.add("a", &runtime.network(json!({"ipam": ipam})));
    let network = runtime.network(json!({"ipam": ipam, "enabledad": true}));
    let refused = runtime.call("ADD", Some(&Container::new("b")), &network);
    assert_error(refused, 999, "another host has 2001:db8::9");
    assert_eq!(runtime.holdings(), [1, 1, 1, 0, 1]);
}
