//! Ports that are left to the bridge, and what `status` then says.

use xorfib_testbed::host_mac;
use xorfib_tests::{
    Hook,
    bridge::{await_bypass, is_fast, on_a_bridge, reason},
    eventually,
    kernel::attach_dropping_tcx,
};

#[test]
fn a_port_with_a_backup_is_left_to_the_bridge() {
    on_a_bridge(Hook::Tc, 3, |switch| {
        switch.ip("link set p2 type bridge_slave backup_port p3");
        await_bypass(switch, "p2", "backup port");
        assert!(!is_fast(switch));
        switch.ip("link set p2 type bridge_slave nobackup_port");
        eventually(true, || is_fast(switch));
    });
}

#[test]
fn a_tcx_program_that_comes_later_sees_every_frame() {
    for hook in [Hook::Tc, Hook::Xdp] {
        on_a_bridge(hook, 3, |switch| {
            // Linux has tcx from 6.6 on.
            let Some(program) = attach_dropping_tcx(switch.bed.switch(), "p1") else { return };
            await_bypass(switch, "p1", "tcx");
            assert_eq!(switch.reach(1, host_mac(2)), [0; 0]);
            drop(program);
            eventually(true, || is_fast(switch));
        });
    }
}

#[test]
fn a_filter_that_comes_later_sees_every_frame() {
    for hook in [Hook::Tc, Hook::Xdp] {
        on_a_bridge(hook, 3, |switch| {
            switch.run("tc qdisc replace dev p1 clsact");
            let mirror = "u32 match u32 0 0 action mirred egress mirror dev p3";
            switch.run(&format!("tc filter add dev p1 ingress pref 7 {mirror}"));
            await_bypass(switch, "p1", "tc ingress filters");
            assert_eq!(switch.reach(1, host_mac(2)), [2, 3]);
            switch.run("tc qdisc del dev p1 clsact");
            eventually([2], || switch.reach(1, host_mac(2)));
            eventually(true, || is_fast(switch));
        });
    }
}

#[test]
fn a_bridge_is_accelerated_only_while_two_ports_can_use_the_table() {
    on_a_bridge(Hook::Tc, 2, |switch| {
        switch.ip("link set p1 type bridge_slave isolated on");
        for (change, back) in [
            ("br0 down", "br0 up"),
            ("p2 down", "p2 up"),
            ("p2 nomaster", "p2 master br0"),
            ("p2 type bridge_slave locked on", "p2 type bridge_slave locked off"),
            ("p2 type bridge_slave isolated on", "p2 type bridge_slave isolated off"),
        ] {
            assert_eq!(reason(switch), "");
            switch.ip(&format!("link set {change}"));
            eventually(true, || reason(switch).contains("no two of its ports"));
            assert_eq!(switch.port("p1")["state"], "bypassed");
            switch.ip(&format!("link set {back}"));
            eventually("", || reason(switch));
            eventually([1], || switch.reach(2, host_mac(1)));
            eventually(true, || is_fast(switch));
        }
    });
}
