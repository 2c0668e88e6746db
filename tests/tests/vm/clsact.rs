//! Before Linux 6.6 there is no tcx, and the tc program is a filter on a qdisc that others use too.

use xorfib_testbed::{Signal, host_mac};
use xorfib_tests::{
    Hook, Switch,
    bridge::{is_fast, on_a_bridge},
    eventually, mac, on_one_hook,
};

fn has_qdisc(switch: &Switch, port: &str) -> bool {
    switch.run(&format!("tc qdisc show dev {port}")).contains("clsact")
}

#[test]
fn a_clsact_filter_outlives_the_agent_and_goes_at_teardown() {
    on_one_hook(Hook::Tc, 3, "", |switch| {
        let has_filter = || switch.run("tc filter show dev p1 ingress").contains("xorfib_tc");
        switch.learn_hosts();
        switch.stop(Signal::SIGKILL);
        assert!(has_filter());
        assert_eq!(switch.reach(1, host_mac(2)), [2]);
        switch.fibd("--teardown").success();
        assert!(!has_filter());
        assert_eq!(switch.reach(1, host_mac(2)), [0; 0]);
    });
}

#[test]
fn a_port_whose_qdisc_is_deleted_forwards_again_and_the_table_grows() {
    on_one_hook(Hook::Tc, 3, "", |switch| {
        switch.learn_hosts();
        switch.run("tc qdisc del dev p1 clsact");
        eventually([2], || switch.reach(1, host_mac(2)));
        switch.run("tc filter del dev p1 ingress");
        let capacity = switch.status("capacity");
        switch.load((0..=capacity as usize).map(|index| (mac(1, index), 3)));
        assert!(switch.status("capacity") > capacity);
        eventually([3], || switch.reach(1, mac(1, 0)));
    });
}

#[test]
fn no_qdisc_is_left_behind_but_one_that_others_use() {
    on_one_hook(Hook::Tc, 3, "", |switch| {
        switch.run("tc filter add dev p3 egress matchall action pass");
        switch.change("port del p1");
        eventually(false, || has_qdisc(switch, "p1"));
        switch.stop(Signal::SIGKILL);
        switch.fibd("--teardown").success();
        // This is what rate limits add.
        for port in ["p1", "p2"] {
            switch.run(&format!("tc qdisc add dev {port} ingress"));
        }
        assert!(switch.run("tc filter show dev p3 egress").contains("matchall"));
    });
}

#[test]
fn a_bridges_port_gets_its_qdisc_back_and_is_left_without() {
    on_a_bridge(Hook::Tc, 3, |switch| {
        switch.run("tc qdisc del dev p1 clsact");
        eventually(true, || is_fast(switch));
        switch.ip("link set p3 nomaster");
        eventually(false, || has_qdisc(switch, "p3"));
        switch.stop(Signal::SIGTERM);
        assert!(!has_qdisc(switch, "p1") && !has_qdisc(switch, "p2"));
    });
}
