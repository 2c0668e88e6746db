//! Ports that come, go, and change under the agent.

use std::{fs, os::fd::AsFd, path::Path};

use xorfib_layout::Mac;
use xorfib_net::Veth;
use xorfib_testbed::{Frame, Namespace, PIN_DIR, Signal, host_mac, port_name};
use xorfib_tests::{Hook, Switch, eventually, mac, on_both_hooks, on_one_hook};

use crate::support::{NOBODY, fixed, group, group_on, setting};

#[test]
fn carrier_loss_takes_learned_entries_and_leaves_static_ones() {
    on_both_hooks(4, "", |switch| {
        switch.load([(mac(1, 0), 2)]);
        switch.learn_hosts();
        switch.host_ip(2, "link set eth0 down");
        eventually([3, 4], || switch.reach(1, host_mac(2)));
        assert_eq!(switch.entries("dev p2"), [fixed(mac(1, 0), 2)].into());
        assert_eq!(switch.reach(1, mac(1, 0)), NOBODY);
        assert_eq!(switch.reach(1, host_mac(3)), [3]);
        switch.host_ip(2, "link set eth0 up");
        eventually([2], || switch.reach(1, mac(1, 0)));
        switch.bed.host(2).namespace.await_carrier("eth0").unwrap();
        switch.learn(2, host_mac(2));
    });
}

#[test]
fn a_recreated_port_rejoins_with_its_entries_and_flags() {
    on_both_hooks(3, "", |switch| {
        switch.load([(mac(1, 0), 2)]);
        switch.change("port set p2 flood off");
        for with_agent in [true, false] {
            if !with_agent {
                switch.stop(Signal::SIGKILL);
            }
            switch.ip("link del p2");
            switch.bed.plug(2, switch.hook.offloads()).unwrap();
            if !with_agent {
                switch.start(&switch.port_options());
            }
            eventually([2], || switch.reach(1, mac(1, 0)));
            eventually([1, 3], || switch.reach(2, Mac::BROADCAST));
            assert_eq!(switch.reach(1, mac(1, 1)), [3]);
            assert_eq!(switch.port("p2")["hook"], switch.hook.name());
        }
    });
}

#[test]
fn a_stored_port_that_is_missing_at_the_start_joins_when_it_comes() {
    on_both_hooks(3, "", |switch| {
        switch.load([(mac(1, 0), 2)]);
        switch.stop(Signal::SIGTERM);
        switch.ip("link del p2");
        switch.start(&switch.port_options());
        assert_eq!(switch.reach(1, Mac::BROADCAST), [3]);
        switch.bed.plug(2, switch.hook.offloads()).unwrap();
        eventually([2], || switch.reach(1, mac(1, 0)));
    });
}

#[test]
fn a_renamed_port_keeps_its_entries() {
    on_both_hooks(3, "", |switch| {
        switch.load([(mac(1, 0), 2)]);
        for words in ["p2 down", "p2 name uplink", "uplink up"] {
            switch.ip(&format!("link set {words}"));
        }
        eventually(true, || switch.port("uplink").is_object());
        eventually([2], || switch.reach(1, mac(1, 0)));
        assert_eq!(switch.entries("dev uplink").len(), 1);
        switch.stop(Signal::SIGKILL);
        switch.start(&format!("--hook {} --port p1 --port uplink --port p3", switch.hook.name()));
        assert_eq!(switch.reach(1, mac(1, 0)), [2]);
    });
}

#[test]
fn a_stranger_with_a_ports_old_index_gets_nothing_and_sends_nothing() {
    for with_agent in [true, false] {
        on_both_hooks(3, "", |switch| {
            switch.load([(mac(1, 0), 2)]);
            if !with_agent {
                switch.stop(Signal::SIGKILL);
            }
            let namespace = switch.bed.switch().clone();
            let index = namespace.link("p2").unwrap().index;
            switch.ip("link del p2");
            switch.ip(&format!("link add other index {index} up type veth peer name far index 99"));
            switch.ip("link set far up");
            namespace.await_carrier("far").unwrap();
            let far = switch.lan.bed.adopt(namespace, "far");
            let check = || {
                assert!(!switch.reach(1, mac(1, 0)).contains(&far));
                assert_eq!(switch.reach(1, Mac::BROADCAST), [3]);
                assert_eq!(switch.reach(far, Mac::BROADCAST), NOBODY);
            };
            check();
            if !with_agent {
                switch.start(&format!("--hook {} --port p1 --port p3", switch.hook.name()));
                check();
            }
        });
    }
}

#[test]
fn a_new_port_gets_none_of_an_old_ones_traffic() {
    on_both_hooks(3, "", |switch| {
        switch.load(group_on(1, 1000, 3));
        switch.learn(3, host_mac(3));
        switch.change("port del p3");
        let offloads = switch.hook.offloads();
        switch.lan.bed.add_host(offloads).unwrap();
        switch.change("port add p4");
        switch.change("port set p4 flood off");
        assert_eq!(switch.entries(""), [].into());
        assert_eq!(switch.reach_all(1, group(1, 1000).chain([host_mac(3)])), [[2]]);
    });
}

fn files_under(folder: &Path) -> usize {
    let entries = fs::read_dir(folder).into_iter().flatten().flatten();
    entries.map(|entry| 1 + files_under(&entry.path())).sum()
}

/// With 8-bit cells there are only 64 port numbers to run out of.
#[test]
fn ports_come_and_go_without_a_leak() {
    on_one_hook(Hook::Tc, 2, "--cell-bits 8", |switch| {
        let descriptors = || fs::read_dir(format!("/proc/{}/fd", switch.pid())).unwrap().count();
        let pins = || files_under(&switch.bed.path(PIN_DIR));
        let before = (descriptors(), pins());
        let mut netlink = switch.bed.switch().netlink().unwrap();
        for round in 0..setting("XORFIB_PORT_CYCLES", 70) as usize {
            let name = format!("guest{round}");
            netlink.add_veth(&name, "peer", None).unwrap();
            switch.change(&format!("port add {name}"));
            switch.change(&format!("add {} dev {name}", mac(1, round)));
            // A container's interface often goes before its port does.
            let mut steps = [format!("port del {name}"), format!("link del {name}")];
            steps.rotate_left(round % 2);
            for step in steps {
                if step.starts_with("port") { switch.change(&step) } else { _ = switch.ip(&step) }
            }
        }
        assert_eq!(switch.json("port show").as_array().unwrap().len(), 2);
        assert_eq!(switch.entries(""), [].into());
        eventually(true, || descriptors() <= before.0 && pins() == before.1);
    });
}

#[test]
fn changes_that_netlink_could_not_deliver_are_caught_up() {
    on_both_hooks(4, "", |switch| {
        switch.load([(mac(1, 0), 2)]);
        switch.learn_hosts();
        let mut netlink = switch.bed.switch().netlink().unwrap();
        netlink.add_veth("noise", "noise-peer", None).unwrap();
        let noise = switch.bed.switch().link("noise").unwrap().index;
        switch.signal(Signal::SIGSTOP);
        (1000..5000).for_each(|mtu| netlink.set_mtu(noise, mtu).unwrap());
        switch.ip("link del p2");
        switch.bed.plug(2, switch.hook.offloads()).unwrap();
        switch.ip("link set p4 down");
        switch.signal(Signal::SIGCONT);
        eventually([2], || switch.reach(1, mac(1, 0)));
        eventually([2, 3], || switch.reach(1, host_mac(4)));
    });
}

#[test]
fn a_switch_has_1024_ports() {
    const PORTS: usize = 1024;
    let Some(mut switch) = Switch::stopped(Hook::Tc, 0) else { return };
    // One namespace for all the hosts is much quicker to make.
    let hosts = Namespace::new().unwrap();
    let (mut near, mut far) = (switch.bed.switch().netlink().unwrap(), hosts.netlink().unwrap());
    for host in 1..=PORTS {
        let (port, name) = (port_name(host), format!("h{host}"));
        let peer = Veth { name: &name, mac: None, namespace: Some(hosts.as_fd()) };
        near.add_veth_between(Veth { name: &port, ..Veth::default() }, peer).unwrap();
        for (netlink, name) in [(&mut near, &port), (&mut far, &name)] {
            let index = netlink.link_by_name(name).unwrap().unwrap().index;
            netlink.set_up(index, true).unwrap();
        }
        switch.lan.bed.adopt(hosts.clone(), &name);
    }
    switch.start(&switch.port_options());
    switch.load(switch.bed.hosts().map(|host| (mac(1, host), host)));
    let frames = || (2..=PORTS).map(|host| Frame::new(mac(1, host), host_mac(1)));
    eventually(true, || switch.sweep(1, frames()).into_iter().eq((2..=PORTS).map(|host| [host])));
    switch.learn(PORTS, mac(2, 0));
    assert_eq!(switch.reach(1, mac(2, 0)), [PORTS]);

    // A CPU's backlog holds 1,000 frames, so the kernel may drop the last copies of a flood.
    let mut dropped =
        || near.links().unwrap().iter().map(|link| link.stats.tx_dropped).sum::<u64>();
    assert!(switch.json("status")["warnings"].to_string().contains("netdev_max_backlog"));
    assert!(switch.notes("p1024").contains("netdev_max_backlog") && switch.notes("p1").is_empty());
    let before = dropped();
    let reached = switch.reach(PORTS, Mac::BROADCAST);
    assert!(reached.is_sorted_by(|a, b| a < b));
    assert_eq!(reached.len() + (dropped() - before) as usize, PORTS - 1);
    switch.ctl("verify").success();
}
