//! Locked and hairpin ports, and that every setting of a port is kept.

use serde_json::json;
use xorfib_layout::Mac;
use xorfib_testbed::{Frame, Signal, host_mac};
use xorfib_tests::{Hook, Lan, mac, on_both_hooks, on_one_hook, on_switch_and_bridge};

use crate::support::{NOBODY, counter, fixed, learned};

/// Sets a flag on a bridge's port, or on the switch's.
fn set(lan: &Lan, port: &str, words: &str) {
    if lan.bed.switch().link("br0").is_ok() {
        lan.run(&format!("bridge link set dev {port} {words}"));
    } else {
        let mut command = lan.bed.fibctl().unwrap();
        command.args(["port", "set", port]).args(words.split(' '));
        xorfib_tests::run(command).success();
    }
}

#[test]
fn a_locked_port_passes_only_sources_that_have_an_entry_on_it() {
    on_switch_and_bridge(3, |lan| {
        lan.learn_hosts();
        set(lan, "p1", "locked on");
        assert_eq!(lan.reach(1, host_mac(2)), [2]);
        for source in [mac(1, 0), host_mac(3)] {
            let frames = [host_mac(2), Mac::BROADCAST].map(|to| Frame::new(to, source));
            assert_eq!(lan.sweep(1, frames), [NOBODY; 2]);
        }
        // Neither was learned there.
        lan.learn(2, mac(1, 1));
        assert_eq!(lan.reach(2, mac(1, 0)), [1, 3]);
        assert_eq!(lan.reach(2, host_mac(3)), [3]);
        set(lan, "p1", "locked off");
        assert_eq!(lan.send(1, Frame::new(host_mac(2), mac(1, 0))), [2]);
    });
}

#[test]
fn an_entry_opens_a_locked_port_and_its_drops_are_counted() {
    on_both_hooks(3, "", |switch| {
        switch.change("port set p1 locked on");
        switch.learn(2, host_mac(2));
        assert_eq!(switch.reach(1, host_mac(2)), NOBODY);
        assert_eq!([counter(switch, "p1", "locked"), counter(switch, "p1", "received")], [1, 1]);
        switch.change(&format!("add {} dev p1", host_mac(1)));
        assert_eq!(switch.reach(1, host_mac(2)), [2]);
        assert_eq!(switch.entries(""), [fixed(host_mac(1), 1), learned(host_mac(2), 2)].into());
    });
}

#[test]
fn a_hairpin_port_gets_its_own_frames_back() {
    on_switch_and_bridge(3, |lan| {
        lan.learn(1, mac(1, 0));
        set(lan, "p1", "hairpin on");
        assert_eq!(lan.reach(1, mac(1, 0)), [1]);
        assert_eq!(lan.reach(1, Mac::BROADCAST), [1, 2, 3]);
        assert_eq!(lan.reach(2, Mac::BROADCAST), [1, 3]);
        set(lan, "p1", "hairpin off");
        assert_eq!(lan.reach(1, mac(1, 0)), NOBODY);
    });
}

#[test]
fn every_setting_outlives_the_agent_and_a_bad_one_changes_nothing() {
    on_one_hook(Hook::Tc, 2, "", |switch| {
        switch.change("port set p1 locked on hairpin on edge on bpdu-guard on");
        switch.change("port set p1 stp-cost 7 storm-limit 900");
        switch.ctl("port set p1 locked off stp-cost 200000001").refusal(&["stp-cost"]);
        switch.ctl("port set p1 storm-limit -- -1").refusal(&["storm-limit"]);
        switch.stop(Signal::SIGKILL);
        switch.start(&switch.port_options());
        let keys = ["locked", "hairpin", "edge", "bpdu_guard", "stp_cost", "storm_limit"];
        let settings = |name| {
            let port = switch.port(name);
            json!(keys.map(|key| &port[key]))
        };
        assert_eq!(settings("p1"), json!([true, true, true, true, 7, 900]));
        assert_eq!(settings("p2"), json!([false, false, false, false, 0, 0]));
    });
}
