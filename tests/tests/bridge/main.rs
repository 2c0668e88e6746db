//! `fibd --bridge`: the same bridge, only faster.

mod authority;
mod evpn;
mod firewall;
mod sameness;

use xorfib_testbed::host_mac;
use xorfib_tests::{Hook, Switch, eventually};

/// Runs `test` on a bridge of all hosts, whose agent has learned them.
fn on_a_bridge(hook: Hook, hosts: usize, test: impl FnOnce(&mut Switch)) {
    let Some(mut switch) = Switch::stopped(hook, hosts) else { return };
    switch.bed.bridge(switch.bed.hosts()).unwrap();
    switch.start(&format!("--bridge br0 --hook {}", hook.name()));
    switch.learn_hosts();
    eventually(true, || is_fast(&switch));
    test(&mut switch);
}

/// Whether the table forwards from host 1 to host 2. The frame arrives either way.
#[track_caller]
fn is_fast(switch: &Switch) -> bool {
    let before = switch.status("forwarded");
    assert_eq!(switch.reach(1, host_mac(2)), [2]);
    switch.status("forwarded") > before
}
