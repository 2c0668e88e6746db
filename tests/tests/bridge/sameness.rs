//! The same traffic and commands, with and without the agent.

use xorfib_layout::Mac;
use xorfib_testbed::{Frame, host_mac};
use xorfib_tests::{Hook, Switch, eventually, same_with_and_without_the_agent};

#[test]
fn random_traffic_and_commands_give_the_same_deliveries() {
    same_with_and_without_the_agent(Hook::Tc, false, 1);
    same_with_and_without_the_agent(Hook::Xdp, false, 2);
}

/// Hosts 1 and 2 are on the root bridge, and 3 and 4 on the one under test, two links away.
#[test]
fn a_spanning_tree_blocks_a_loop_and_fails_over() {
    let Some(pair) =
        [(); 2].map(|()| Switch::stopped(Hook::Tc, 4)).into_iter().collect::<Option<Vec<_>>>()
    else {
        return;
    };
    for switch in &pair {
        let timers = "stp_state 1 forward_delay 200 hello_time 100 mcast_snooping 0";
        switch.ip(&format!("link add root up type bridge {timers} priority 0"));
        switch.ip(&format!("link add br0 up type bridge {timers}"));
        switch.ip("link add a0 type veth peer a1");
        switch.ip("link add b0 type veth peer b1");
        for (bridge, ports) in
            [("root", ["p1", "p2", "a0", "b0"]), ("br0", ["p3", "p4", "a1", "b1"])]
        {
            ports
                .into_iter()
                .for_each(|port| _ = switch.ip(&format!("link set {port} up master {bridge}")));
        }
    }
    pair[1].start("--bridge br0");
    for (carrier, cut) in [("a1", Some("a0")), ("b1", None)] {
        for switch in &pair {
            eventually([1, 2, 4], || switch.reach(3, Mac::BROADCAST));
            eventually([2, 3, 4], || switch.reach(1, Mac::BROADCAST));
            assert_eq!(switch.reach(3, host_mac(1)), [1]);
            assert_eq!(switch.reach(1, host_mac(3)), [3]);
        }
        let agent = &pair[1];
        let hits = || agent.port(carrier)["counters"]["forwarded"].as_u64().unwrap();
        eventually(true, || {
            agent.sweep(1, [Frame::new(host_mac(3), host_mac(1)); 5]) == [[3]; 5] && hits() > 0
        });
        assert_eq!(agent.json(&format!("get {}", host_mac(1)))["datapath"], carrier);
        if let Some(cut) = cut {
            assert_eq!(agent.port("b1")["state"], "bypassed");
            pair.iter().for_each(|switch| _ = switch.ip(&format!("link set {cut} down")));
        }
    }
}
