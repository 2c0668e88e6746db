//! The agent's options and its configuration file.

use xorfib_layout::Mac;
use xorfib_testbed::{Frame, Signal, host_mac};
use xorfib_tests::{Hook, Switch, mac};

use crate::support::{NOBODY, config};

const CAMPUS: &str = r#"
vlan-aware = true
cell-bits = 16

[[port]]
name = "p1"
hook = "xdp"
tagged = ["10", "20-30"]

[[port]]
name = "p2"
pvid = 10
untagged = ["10"]
learning = false

[[port]]
name = "p3"
pvid = 25
untagged = ["25"]
flood = false
max-learned = 5
"#;

#[test]
fn a_file_sets_up_ports_and_vlans() {
    let Some(switch) = Switch::stopped(Hook::Xdp, 3) else { return };
    switch.start(&config(&switch, CAMPUS));
    assert_eq!(switch.status("cell_bits"), 16);
    assert_eq!(["p1", "p2"].map(|port| switch.port(port)["hook"].clone()), ["xdp", "tc"]);
    let frame = Frame::new(Mac::BROADCAST, host_mac(1));
    assert_eq!(switch.sweep(1, [frame.tag(10), frame.tag(25)]), [[2], [3]]);
    assert_eq!(switch.send(1, Frame::new(mac(1, 0), host_mac(1)).tag(25)), NOBODY);
    assert_eq!(switch.reach(2, Mac::BROADCAST), [1]);
    switch.learn(3, host_mac(3));
    assert_eq!(switch.entries("dev p2"), [].into());
}

#[test]
fn an_option_overrides_the_file() {
    let Some(switch) = Switch::stopped(Hook::Xdp, 3) else { return };
    switch.start(&format!("{} --cell-bits 32", config(&switch, CAMPUS)));
    assert_eq!(switch.status("cell_bits"), 32);
}

#[test]
fn an_edit_takes_effect_at_the_next_start() {
    let Some(switch) = Switch::stopped(Hook::Xdp, 3) else { return };
    switch.start(&config(&switch, CAMPUS));
    switch.change(&format!("add {} dev p2 vlan 10", mac(1, 0)));
    switch.stop(Signal::SIGTERM);
    switch.start(&config(&switch, &CAMPUS.replace("25", "26")));
    let frame = Frame::new(Mac::BROADCAST, host_mac(1));
    assert_eq!(switch.sweep(1, [frame.tag(25), frame.tag(26)]), [&[][..], &[3]]);
    assert_eq!(switch.entries("static").len(), 1);
}

#[test]
fn a_mistake_in_the_file_is_reported_with_its_line() {
    let Some(switch) = Switch::stopped(Hook::Xdp, 3) else { return };
    for (right, wrong) in [
        ("cell-bits = 16", "cell-bits = 12"),
        ("cell-bits = 16", "cell-bits = \"wide\""),
        ("cell-bits = 16", "cellbits = 16"),
        ("cell-bits = 16", "cells-per-key = 0.5"),
        ("cell-bits = 16", "ageing = -1"),
        ("hook = \"xdp\"", "hook = \"generic\""),
        ("hook = \"xdp\"", "hook = xdp"),
        ("pvid = 10", "pvid = 4095"),
        ("untagged = [\"25\"]", "untagged = [\"30-20\"]"),
        ("flood = false", "floods = false"),
    ] {
        let line = CAMPUS.lines().position(|line| line == right).unwrap() + 1;
        let outcome = switch.fibd(&config(&switch, &CAMPUS.replace(right, wrong)));
        outcome.refusal(&["switch.toml", &format!("line {line}")]);
    }
    switch.fibd("--config /nowhere/switch.toml").refusal(&["/nowhere/switch.toml"]);
    assert_eq!(switch.reach(2, Mac::BROADCAST), NOBODY);
}

#[test]
fn a_file_as_windows_saves_it_is_read() {
    let Some(switch) = Switch::stopped(Hook::Xdp, 3) else { return };
    switch.start(&config(&switch, &format!("\u{feff}{}", CAMPUS.replace('\n', "\r\n"))));
    assert_eq!(switch.reach(2, Mac::BROADCAST), [1]);
}

#[test]
fn a_bad_option_is_named_and_attaches_nothing() {
    let Some(switch) = Switch::stopped(Hook::Tc, 2) else { return };
    for option in [
        "--hook generic",
        "--cell-bits 12",
        "--cells-per-key 0.5",
        "--cells-per-key NaN",
        "--ageing soon",
        "--metrics nowhere",
        "--capacity 99999999999",
    ] {
        let outcome = switch.fibd(&format!("--port p1 --port p2 {option}"));
        let name = option.split(' ').next().unwrap().trim_start_matches('-');
        outcome.failure(if outcome.code == Some(2) { 2 } else { 1 }, &[name]);
    }
    switch.fibd("--port p1 --port p2 --port p9").refusal(&["p9"]);
    assert_eq!(switch.reach(1, Mac::BROADCAST), NOBODY);
}
