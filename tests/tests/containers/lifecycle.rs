//! The specification's commands.

use std::fs;

use serde_json::json;
use xorfib_testbed::Signal;
use xorfib_tests::{eventually, run_with_input};

use crate::runtime::{Container, OPTIONS, Runtime, assert_error, port_of};

#[test]
fn containers_of_every_version_talk_over_both_families() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    let ranges = json!([[{"subnet": "192.0.2.0/24"}], [{"subnet": "2001:db8::/64"}]]);
    let mut added = Vec::new();
    for (number, version) in (2..).zip(["0.3.1", "0.4.0", "1.0.0", "1.1.0"]) {
        let ipam = json!({"type": "host-local", "ranges": ranges});
        let dns = json!({"nameservers": ["192.0.2.1"]});
        let network = runtime.network(json!({"cniVersion": version, "ipam": ipam, "dns": dns}));
        let (container, result) = runtime.add(&format!("c{number}"), &network);

        let mac = container.host.link().unwrap().mac.unwrap().to_string();
        let mut ip = json!({
            "address": format!("2001:db8::{number}/64"), "gateway": "2001:db8::1", "interface": 2,
        });
        if version < "1" {
            ip["version"] = "6".into();
        }
        assert_eq!((&result["cniVersion"], &result["ips"][1]), (&json!(version), &ip));
        assert_eq!((&result["interfaces"][0]["name"], &result["dns"]), (&json!("xf0"), &dns));
        let inner = &result["interfaces"][2];
        assert_eq!((&inner["mac"], &inner["sandbox"]), (&json!(mac), &json!(container.path())));
        assert_eq!(inner["mtu"] == 1500, version == "1.1.0");
        assert!(container.run("ip route").contains("default via 192.0.2.1"));
        assert!(container.run("ip -6 route").contains("default via 2001:db8::1"));
        for peer in ["192.0.2.1", "2001:db8::1", "192.0.2.2", "2001:db8::2"] {
            container.ping(peer);
        }
        // Its entry came before its first frame, so none of them had to be reported.
        assert_eq!(runtime.port(port_of(&result))["counters"]["reported"], 0);
        match (version, runtime.check(&container, &network, &result)) {
            ("0.3.1", outcome) => assert_error(outcome, 1, "CHECK"),
            (_, outcome) => assert_eq!(outcome.success(), ""),
        }
        added.push((container, network));
    }
    assert_eq!(runtime.holdings(), [4, 4, 4, 8, 8]);
    added.iter().for_each(|(container, network)| runtime.delete(container, network));
    assert_eq!(runtime.holdings(), [0; 5]);
}

#[test]
fn del_can_be_repeated_and_needs_no_namespace_and_no_agent() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    let network = runtime.network(json!({}));
    let [kept, twice, orphan, gone] = ["a", "b", "c", "d"].map(|id| runtime.add(id, &network).0);
    runtime.delete(&twice, &network);
    runtime.delete(&twice, &network);
    runtime.delete(&Container::new("never-added"), &network);
    assert_eq!(runtime.holdings(), [3; 5]);

    let mut command = runtime.command("DEL", Some(&gone));
    command.env_remove("CNI_NETNS");
    drop(gone);
    run_with_input(command, network.to_string().as_bytes()).success();
    assert_eq!(runtime.holdings(), [2; 5]);

    runtime.stop(Signal::SIGKILL);
    runtime.delete(&orphan, &runtime.network(json!({"keyThatAddRefuses": 1})));
    kept.ping("192.0.2.1");
    runtime.start(OPTIONS);
    assert_eq!(runtime.holdings(), [1; 5]);
    kept.ping("192.0.2.1");
}

#[test]
fn neighbours_hear_that_an_address_has_a_new_owner() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    let network = runtime.network(json!({"args": {"cni": {"ips": ["192.0.2.9"]}}}));
    let (first, _) = runtime.add("a", &network);
    first.ping("192.0.2.1");
    runtime.delete(&first, &network);
    let (_second, result) = runtime.add("b", &network);
    let mac = result["interfaces"][2]["mac"].as_str().unwrap();
    eventually(true, || runtime.ip("neighbour show 192.0.2.9").contains(mac));
}

#[test]
fn check_notices_each_thing_that_has_gone() {
    let Some(runtime) = Runtime::start(&format!("{OPTIONS} --vlan-aware")) else { return };
    let limits = json!({"egressRate": 8000, "egressBurst": 8000, "vlanTrunk": [{"id": 5}]});
    let network = runtime.network(limits);
    for (damage, complaint) in [
        ("inside ip address flush eth0", "has lost 192.0.2."),
        ("inside ip route del default", "0.0.0.0/0"),
        ("inside ip link set eth0 address 02:00:00:00:00:01", "no longer has the address"),
        ("inside ip link set eth0 down", "is down"),
        ("inside ip link del eth0", "no interface eth0"),
        ("inside tc qdisc del dev eth0 root", "bandwidth"),
        ("host ip address flush xf0", "the gateway"),
        ("host nft flush ruleset", "masquerading"),
        ("fibctl port del PORT", "no longer a port"),
        ("fibctl port set PORT isolated on", "portIsolation"),
        ("fibctl vlan del dev PORT vid 5", "VLAN"),
    ] {
        let (container, result) = runtime.add("a", &network);
        runtime.check(&container, &network, &result).success();
        match damage.replace("PORT", port_of(&result)).split_once(' ').unwrap() {
            ("inside", line) => container.run(line),
            ("host", line) => runtime.run(line),
            (_, words) => runtime.ctl(words).success(),
        };
        assert_error(runtime.check(&container, &network, &result), 999, complaint);
        runtime.delete(&container, &network);
    }
    assert_eq!(runtime.holdings(), [0; 5]);
}

#[test]
fn gc_removes_only_this_networks_stale_attachments() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    let mut network = runtime.network(json!({"cniVersion": "1.1.0"}));
    let ipam = json!({"type": "host-local", "subnet": "198.51.100.0/24"});
    let (other, _) = runtime.add("b", &runtime.network(json!({"name": "net2", "ipam": ipam})));
    let [valid, _stale, gone] = ["a", "b", "c"].map(|id| runtime.add(id, &network).0);
    gone.run("ip link del eth0");
    assert_error(runtime.call("GC", None, &network), 7, "cni.dev/valid-attachments");

    network["cni.dev/valid-attachments"] = json!([{"containerID": "a", "ifname": "eth0"}]);
    assert_eq!(runtime.call("GC", None, &network).success(), "");
    assert_eq!(runtime.holdings(), [2; 5]);
    valid.ping("192.0.2.1");
    other.ping("198.51.100.1");
}

#[test]
fn any_ipam_plugin_gets_every_command_and_its_routes() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    let log = runtime.bed.path("calls");
    let result = json!({
        "cniVersion": "1.1.0", "ips": [{"address": "192.0.2.9/24"}],
        "routes": [
            {"dst": "203.0.113.0/24", "mtu": 1300, "advmss": 1200, "priority": 7, "table": 300},
            {"dst": "198.51.100.0/24", "scope": 253},
        ],
    });
    // Like `dhcp`, it needs the interface.
    let script = format!(
        "echo $CNI_COMMAND >>{}; [ $CNI_COMMAND = ADD ] || exit 0
         nsenter --net=$CNI_NETNS ip link set eth0 up && echo '{result}'",
        log.display()
    );
    runtime.install("mine", &script);
    let network = runtime.network(
        json!({"cniVersion": "1.1.0", "ipam": {"type": "mine"}, "cni.dev/valid-attachments": null}),
    );
    let (container, result) = runtime.add("a", &network);
    let route = container.run("ip route show table 300");
    assert_eq!(route.trim(), "203.0.113.0/24 via 192.0.2.1 dev eth0 metric 7 mtu 1300 advmss 1200");
    assert!(container.run("ip route").contains("198.51.100.0/24 dev eth0 scope link"));
    runtime.check(&container, &network, &result).success();
    runtime.delete(&container, &network);
    for verb in ["STATUS", "GC"] {
        runtime.call(verb, None, &network).success();
    }
    assert_eq!(fs::read_to_string(log).unwrap(), "ADD\nCHECK\nDEL\nSTATUS\nGC\n");
}

#[test]
fn status_and_add_say_when_the_agent_is_away() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    let network = runtime.network(json!({"cniVersion": "1.1.0"}));
    let versions = runtime.call("VERSION", None, &json!({"cniVersion": "0.4.0"})).json();
    let supported = ["0.3.0", "0.3.1", "0.4.0", "1.0.0", "1.1.0"];
    assert_eq!(versions, json!({"cniVersion": "0.4.0", "supportedVersions": supported}));
    assert_eq!(runtime.call("STATUS", None, &network).success(), "");
    runtime.stop(Signal::SIGTERM);
    assert_error(runtime.call("STATUS", None, &network), 50, "no fibd is listening");
    assert_error(runtime.call("ADD", Some(&Container::new("a")), &network), 11, "no fibd");
    runtime.start(OPTIONS);
    assert_eq!(runtime.holdings(), [0; 5]);
}
