//! An ADD that fails says why, and leaves nothing.

use serde_json::json;
use xorfib_testbed::Signal;
use xorfib_tests::run_with_input;

use crate::runtime::{Container, OPTIONS, Runtime, assert_error};

#[test]
fn a_failure_at_any_step_is_undone() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    runtime.install("refuses", r#"echo '{"code": 123, "msg": "no", "details": "never"}'; exit 1"#);
    runtime.install("babbles", "echo hello");
    runtime.install("empty", "echo {}");
    let far = json!([{"dst": "203.0.113.0/24", "gw": "198.51.100.1"}]);
    let unreachable = json!({"type": "host-local", "subnet": "192.0.2.0/24", "routes": far});
    let taken = "02:00:00:00:00:07";
    runtime.change(&format!("add {taken} dev xf0-sw"));
    let container = Container::new("a");
    for (changes, code, words) in [
        (json!({"cniVersion": "0.2.0"}), 1, "0.2.0"),
        (json!({"name": "../x"}), 7, "\"name\""),
        (json!({"hairpin": true}), 2, "\"hairpin\": true"),
        (json!({"vlan": 10}), 2, "\"vlan\": 10"),
        (json!({"vlanTrunk": [{"id": 10}]}), 2, "\"vlanTrunk\""),
        (json!({"disableContainerInterface": true}), 7, "disableContainerInterface"),
        (json!({"ipam": {"type": "absent"}}), 7, "\"absent\""),
        (json!({"ipam": {"type": "../../bin/true"}}), 7, "\"ipam\""),
        (json!({"ipam": {"type": "refuses"}}), 123, "no; never"),
        (json!({"ipam": {"type": "babbles"}}), 6, "babbles"),
        (json!({"ipam": {"type": "empty"}}), 999, "no address"),
        (json!({"ipam": unreachable}), 999, "203.0.113.0/24"),
        (json!({"runtimeConfig": {"mac": taken}}), 999, taken),
    ] {
        assert_error(runtime.call("ADD", Some(&container), &runtime.network(changes)), code, words);
        assert_eq!(runtime.holdings(), [0, 0, 1, 0, 0], "{words}");
        assert!(container.host.link().is_err());
        assert!(!runtime.ip("address").contains("192.0.2.1"));
    }
}

#[test]
fn an_interface_that_the_switch_refuses_leaves_no_port() {
    let Some(runtime) = Runtime::start(&format!("{OPTIONS} --vlan-aware")) else { return };
    let network = runtime.network(json!({"vlan": 10}));
    let (first, _) = runtime.add("a", &network);
    runtime.delete(&first, &network);
    let ports = runtime.json("port show");
    let gateway = ports[1]["ifname"].as_str().unwrap();
    runtime.ip("link add br0 type bridge");
    runtime.ip(&format!("link set {gateway} master br0"));
    assert_error(runtime.call("ADD", Some(&Container::new("a")), &network), 999, "nomaster");
    assert_eq!(runtime.status("ports"), 1);
    runtime.stop(Signal::SIGKILL);
    runtime.start(&format!("{OPTIONS} --vlan-aware"));
    assert_eq!(runtime.status("ports"), 1);
}

#[test]
fn a_second_add_leaves_the_first_alone() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    let network = runtime.network(json!({}));
    let (mut container, _) = runtime.add("a", &network);
    assert_error(runtime.call("ADD", Some(&container), &network), 999, "eth0 already exists");
    assert_error(runtime.call("ADD", Some(&Container::new("a")), &network), 999, "exists");
    assert_eq!(runtime.holdings(), [1; 5]);
    container.ping("192.0.2.1");

    // The name reaches nftables as a comment.
    container.host.interface = "\";flush\\{".into();
    runtime.call("ADD", Some(&container), &network).success();
    assert_eq!(runtime.holdings(), [2; 5]);
    runtime.delete(&container, &network);
    assert_eq!(runtime.holdings(), [1; 5]);
}

#[test]
fn bad_variables_and_input_are_named() {
    let Some(runtime) = Runtime::start("") else { return };
    let (container, network) = (Container::new("a"), runtime.network(json!({})));
    for (name, value, code) in [
        ("CNI_COMMAND", "add", 4),
        ("CNI_CONTAINERID", "", 4),
        ("CNI_CONTAINERID", "a/b", 4),
        ("CNI_IFNAME", "sixteen-letters!", 4),
        ("CNI_IFNAME", "eth%d", 4),
        ("CNI_NETNS", "/nowhere", 3),
        ("CNI_NETNS", "/dev/null", 4),
        ("CNI_NETNS", "/proc/self/ns/net", 4),
        ("CNI_PATH", "", 4),
    ] {
        let mut command = runtime.command("ADD", Some(&container));
        command.env(name, value);
        assert_error(run_with_input(command, network.to_string().as_bytes()), code, name);
    }
    for (input, code) in [(&b""[..], 6), (b"[]", 6), (b"{\"a\xff", 6), (&vec![b' '; 5 << 20], 7)] {
        let command = runtime.command("ADD", Some(&container));
        assert_error(run_with_input(command, input), code, "the configuration");
    }
    assert_error(runtime.call("ADD", Some(&container), &network), 2, "--host-interface");
    assert_eq!(runtime.holdings(), [0; 5]);
}
