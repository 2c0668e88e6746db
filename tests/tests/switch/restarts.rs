//! Forwarding outlives the agent, and the next one takes over unnoticed.

use xorfib_layout::Mac;
use xorfib_testbed::{Frame, Signal, host_mac};
use xorfib_tests::{Hook, Switch, eventually, mac, on_both_hooks, on_one_hook};

use crate::support::{group, group_on, let_learned_entries_be_saved, meanwhile};

fn known_traffic_flows(switch: &Switch) {
    assert_eq!(switch.reach_all(1, group(1, 500)), [[2]]);
    assert_eq!(switch.reach_all(3, group(2, 500)), [[1]]);
}

fn load_known_traffic(switch: &Switch) {
    switch.load(group_on(1, 500, 2).chain(group_on(2, 500, 1)));
}

#[test]
fn ports_forward_with_no_agent_and_learned_entries_return() {
    on_both_hooks(3, "", |switch| {
        load_known_traffic(switch);
        switch.learn_hosts();
        let before = switch.entries("");
        let_learned_entries_be_saved();
        let check = || {
            known_traffic_flows(switch);
            assert_eq!(switch.reach(1, host_mac(3)), [3]);
            assert_eq!(switch.reach(2, Mac::BROADCAST), [1, 3]);
        };
        meanwhile(check, || {
            for signal in [Signal::SIGKILL, Signal::SIGTERM, Signal::SIGINT] {
                assert_eq!(switch.stop(signal).success(), signal != Signal::SIGKILL);
                check();
                switch.start(&switch.port_options());
                assert_eq!(switch.entries(""), before);
            }
        });
        assert!(switch.log().contains("--teardown"));
    });
}

#[test]
fn a_host_that_came_or_moved_with_no_agent_is_learned_by_the_next() {
    on_both_hooks(3, "", |switch| {
        switch.learn(2, mac(1, 0));
        switch.stop(Signal::SIGTERM);
        let speak = || switch.sweep(3, group(1, 2).map(|mac| Frame::new(Mac::BROADCAST, mac)));
        speak();
        switch.start(&switch.port_options());
        speak();
        eventually([[3]], || switch.reach_all(1, group(1, 2)));
    });
}

#[test]
fn an_agent_with_another_table_takes_over_unnoticed() {
    on_both_hooks(3, "", |switch| {
        load_known_traffic(switch);
        meanwhile(
            || known_traffic_flows(switch),
            || {
                for (bits, options) in [
                    (16, "--capacity 200000"),
                    (8, "--capacity 10"),
                    (32, "--cells-per-key 2.5 --ageing 0"),
                ] {
                    switch.stop(Signal::SIGKILL);
                    // The ports come in another order, too.
                    let ports = format!("--port p3 {}", switch.port_options());
                    switch.start(&format!("--cell-bits {bits} {options} {ports}"));
                    assert_eq!(switch.status("cell_bits"), bits);
                    switch.ctl("verify").success();
                }
            },
        );
        switch.load([(mac(3, 0), 3)]);
        assert_eq!(switch.reach(1, mac(3, 0)), [3]);
    });
}

#[test]
fn an_agent_with_another_hook_takes_over_unnoticed() {
    on_one_hook(Hook::Xdp, 3, "", |switch| {
        load_known_traffic(switch);
        meanwhile(
            || known_traffic_flows(switch),
            || {
                for hook in ["tc", "xdp"] {
                    switch.stop(Signal::SIGKILL);
                    switch.start(&format!("--hook {hook} --port p1 --port p2 --port p3"));
                    assert_eq!(switch.port("p2")["hook"], hook);
                    let program = switch.bed.switch().link("p2").unwrap().xdp_program;
                    assert_eq!(program.is_some(), hook == "xdp");
                }
            },
        );
    });
}

#[test]
fn an_agent_that_fails_to_start_leaves_the_old_switch_forwarding() {
    on_both_hooks(3, "", |switch| {
        load_known_traffic(switch);
        switch.stop(Signal::SIGTERM);
        switch.ip("link add tunnel type vxlan id 1 dstport 4789");
        for options in ["--port lo", "--port tunnel", "--metrics 192.0.2.99:9100"] {
            let all = format!("--hook xdp --port p1 --port p2 --port p3 {options}");
            switch.fibd(&all).refusal(&[options.split_once(' ').unwrap().1]);
            known_traffic_flows(switch);
        }
        switch.start(&switch.port_options());
        assert_eq!(switch.json("port show").as_array().unwrap().len(), 3);
    });
}

/// The keys of one kind of switch mean nothing to the other.
#[test]
fn a_change_of_vlan_awareness_loses_no_static_entry() {
    on_one_hook(Hook::Tc, 3, "--vlan-aware", |switch| {
        switch.change("vlan add dev p2 vid 10");
        switch.change(&format!("add {} dev p2 vlan 10", mac(1, 0)));
        let before = switch.entries("static");
        switch.stop(Signal::SIGTERM);
        switch.fibd(&switch.port_options()).refusal(&["vlan-aware"]);
        switch.start(&format!("--vlan-aware {}", switch.port_options()));
        assert_eq!(switch.entries("static"), before);
    });
}
