//! An agent beside the Linux bridge `br0`.

use xorfib_testbed::{Signal, host_mac};

use crate::{Hook, Switch, eventually};

/// Runs `test` on a bridge of all hosts, whose agent has learned them.
pub fn on_a_bridge(hook: Hook, hosts: usize, test: impl FnOnce(&mut Switch)) {
    let Some(mut switch) = Switch::stopped(hook, hosts) else { return };
    switch.bed.bridge(switch.bed.hosts()).unwrap();
    switch.start(&format!("--bridge br0 --hook {}", hook.name()));
    switch.learn_hosts();
    eventually(true, || is_fast(&switch));
    test(&mut switch);
}

/// Whether the table forwards from host 1 to host 2. The frame arrives either way.
#[track_caller]
pub fn is_fast(switch: &Switch) -> bool {
    let before = switch.status("forwarded");
    assert_eq!(switch.reach(1, host_mac(2)), [2]);
    switch.status("forwarded") > before
}

/// Why `status` says that the bridge is not accelerated; empty if it is.
#[track_caller]
pub fn reason(switch: &Switch) -> String {
    let bridge = &switch.json("status")["bridge"];
    let reason = bridge["reason"].as_str().unwrap_or_default();
    assert_eq!(bridge["accelerated"], reason.is_empty());
    reason.to_owned()
}

/// Waits until a port is left to the bridge, for a reason that has these words.
#[track_caller]
pub fn await_bypass(switch: &Switch, port: &str, words: &str) {
    eventually(true, || switch.port(port)["reason"].as_str().is_some_and(|it| it.contains(words)));
    assert_ne!(switch.port(port)["state"], "forwarding");
}

/// Starts another agent. Once that answers it has seen all there is, with no need to wait.
#[track_caller]
pub fn restart(switch: &Switch) {
    switch.stop(Signal::SIGTERM);
    switch.start(&format!("--bridge br0 --hook {}", switch.hook.name()));
}
