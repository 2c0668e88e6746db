//! Hosts on the wires of a simulated `xorfib_switch`.

use std::{
    os::fd::{AsFd, AsRawFd},
    process,
};

use serde_json::Value;
use xorfib_testbed::{Namespace, host_mac};
use xorfib_tests::{Hook, Switch};

use super::{Sim, await_sync, nic_status};

/// Hosts 1 to `count` on a card, with no agent yet. Host N's port `pN` is the card's port N - 1.
pub fn hosts_on_a_card(count: usize) -> Option<(Switch, Sim)> {
    let (mut switch, mut sim) = Switch::stopped(Hook::Tc, 0).zip(Sim::stopped())?;
    let taps: Vec<_> = (1..=count).map(|host| format!("--port p{host}:wire{host}")).collect();
    let start = || {
        sim.start_with(&taps.join(" "));
        anyhow::Ok(())
    };
    switch.bed.switch().run(start).unwrap();
    for host in 1..=count {
        let namespace = Namespace::new().unwrap();
        let path = format!("/proc/{}/fd/{}", process::id(), namespace.as_fd().as_raw_fd());
        let address = host_mac(host);
        switch.ip(&format!("link set wire{host} netns {path} name eth0 address {address}"));
        switch.lan.bed.adopt(namespace, "eth0");
        switch.host_ip(host, "link set eth0 up");
        switch.ip(&format!("link set p{host} up"));
    }
    let mut client = sim.client();
    switch.bed.settle_with(move || Ok(client.drain()?));
    Some((switch, sim))
}

/// The options that name the card and its first ports.
pub fn card_options(sim: &Sim, count: usize) -> String {
    let ports = (1..=count).map(|host| format!(" --fpga-port p{host}={}", host - 1));
    format!("--fpga {}{}", sim.target(), ports.collect::<String>())
}

/// Runs `test` on a switch whose hosts are all on a card that is in sync, and verifies it afterwards.
pub fn on_a_card(count: usize, options: &str, test: impl FnOnce(&mut Switch)) {
    let Some((mut switch, sim)) = hosts_on_a_card(count) else { return };
    switch.start(&format!("{} {} {options}", switch.port_options(), card_options(&sim, count)));
    await_sync(&switch);
    test(&mut switch);
    switch.ctl("verify").success();
}

/// The frames that the card has given to the kernel on a host's port.
pub fn host_saw(switch: &Switch, host: usize) -> u64 {
    let links: Value =
        serde_json::from_str(&switch.ip(&format!("-j -s link show p{host}"))).unwrap();
    links[0]["stats64"]["rx"]["packets"].as_u64().unwrap()
}

/// Whether a frame between two hosts stays on the card. It must arrive either way.
#[track_caller]
pub fn is_wire_to_wire(switch: &Switch, from: usize, to: usize) -> bool {
    await_sync(switch);
    let before = host_saw(switch, from);
    assert_eq!(switch.reach(from, host_mac(to)), [to]);
    host_saw(switch, from) == before
}

/// A port's row of the NIC's status, or null.
pub fn card_port(switch: &Switch, name: &str) -> Value {
    let status = nic_status(switch);
    let mut ports = status["ports"].as_array().unwrap().iter();
    ports.find(|port| port["ifname"] == name).cloned().unwrap_or_default()
}
