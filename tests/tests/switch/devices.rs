//! Ports that are not veths: taps, tunnels and the host's own interface.

use std::{
    io::{Read, Write},
    net::Ipv4Addr,
    os::fd::AsFd,
};

use xorfib_layout::Mac;
use xorfib_net::Veth;
use xorfib_testbed::{ETHER_TYPE, Frame, Host, Namespace, Process, Signal, host_mac};
use xorfib_tests::{
    Hook, Switch, eventually, mac, on_both_hooks, on_one_hook, run,
    sockets::{Listener, converse, give_addresses},
};

use crate::support::{kernel::open_tap, second_switch};

/// `struct virtio_net_hdr`. All zeros ask for no offload.
const VIRTIO_HEADER: usize = 10;

#[test]
fn a_tap_works_whenever_it_is_open() {
    on_both_hooks(3, "", |switch| {
        switch.ip("tuntap add guest mode tap");
        switch.ip("link set guest up");
        switch.change("port add guest hook tc");
        switch.learn_hosts();
        let host = Listener::open(&switch.bed.host(1).namespace, ETHER_TYPE);
        for header in [0, VIRTIO_HEADER, 0] {
            assert_eq!(switch.reach(1, Mac::BROADCAST), [2, 3]);
            let mut tap = open_tap(switch.bed.switch(), "guest", header > 0);
            let mut buffer = [0; 2000];
            eventually(true, || {
                let up = Frame::new(host_mac(1), mac(1, 0)).build();
                tap.write_all(&[&vec![0; header][..], &up].concat()).unwrap();
                let down = Frame::new(mac(1, 0), host_mac(1)).length(1514).build();
                let flooded = !switch.copies(1, &down).is_empty();
                let mut arrived = false;
                while let Ok(length) = tap.read(&mut buffer) {
                    arrived |= buffer[header..length] == down;
                }
                arrived && !flooded && host.take().iter().any(|(_, frame)| *frame == up)
            });
            drop(tap);
            eventually(0, || switch.entries("dev guest").len());
        }
    });
}

#[test]
fn a_tap_is_refused_xdp() {
    on_one_hook(Hook::Xdp, 1, "", |switch| {
        switch.ip("tuntap add guest mode tap");
        switch.ctl("port add guest").refusal(&["guest", "checksums", "tc hook"]);
    });
}

/// Makes a port of a VXLAN device with the MTU 1500, and gives the host at its far end.
fn add_tunnel(switch: &mut Switch, underlay_mtu: u32) -> usize {
    let (near, far) = (switch.bed.switch().clone(), Namespace::new().unwrap());
    let peer = Veth { name: "underlay", mac: None, namespace: Some(far.as_fd()) };
    let own = Veth { namespace: None, ..peer };
    near.netlink().unwrap().add_veth_between(own, peer).unwrap();
    let remote = switch.lan.bed.adopt(far, "tunnel");
    for (own, other) in [(1, 2), (2, 1)] {
        let ip = |words: &str| {
            if own == 1 { switch.ip(words) } else { switch.host_ip(remote, words) }
        };
        ip(&format!("address add 198.51.100.{own}/24 dev underlay"));
        ip(&format!("link set underlay mtu {underlay_mtu} up"));
        let tunnel = format!("type vxlan id 7 dstport 4789 remote 198.51.100.{other}");
        ip(&format!("link add tunnel mtu 1500 up {tunnel}"));
    }
    let underlay = Host { namespace: near, interface: "underlay".into() };
    underlay.ping(Ipv4Addr::new(198, 51, 100, 2)).unwrap();
    switch.change("port add tunnel hook tc");
    remote
}

#[test]
fn senders_learn_what_fits_into_a_tunnel() {
    on_one_hook(Hook::Tc, 1, "", |switch| {
        let remote = add_tunnel(switch, 1500);
        assert!(switch.notes("tunnel").contains("1450"));
        give_addresses(switch, &[1, remote]);
        eventually(true, || {
            let mut ping = switch.bed.host(1).namespace.command("ping");
            ping.args(["-c", "1", "-W", "1", "-s", "1472", "192.0.2.2"]);
            run(ping);
            switch.host_ip(1, "route get 192.0.2.2").contains("mtu 1450")
        });
        switch.ip("link set tunnel mtu 1450");
        assert_eq!(switch.notes("tunnel"), "");
    });
}

#[test]
fn a_vxlan_port_joins_a_remote_host() {
    on_both_hooks(2, "", |switch| {
        let remote = add_tunnel(switch, 1600);
        assert_eq!(switch.reach(1, Mac::BROADCAST), [2, remote]);
        switch.learn_hosts();
        assert_eq!(switch.reach(1, host_mac(remote)), [remote]);
        assert_eq!(switch.reach(remote, host_mac(2)), [2]);
        give_addresses(switch, &[1, remote]);
        converse(switch, 1, remote);
    });
}

#[test]
fn the_host_has_a_place_on_the_switch() {
    on_both_hooks(2, "--host-interface local0", |switch| {
        let namespace = switch.bed.switch().clone();
        let local = switch.lan.bed.adopt(namespace, "local0");
        switch.bed.switch().await_carrier("local0").unwrap();
        let stack = Listener::open(switch.bed.switch(), ETHER_TYPE);
        assert_eq!(switch.reach(1, Mac::BROADCAST), [2, local]);
        assert_eq!(stack.take().len(), 1);
        assert_eq!(switch.reach(local, Mac::BROADCAST), [1, 2]);
        give_addresses(switch, &[1, local]);
        converse(switch, 1, local);
    });
}

#[test]
fn the_hosts_address_neither_moves_nor_is_flushed() {
    on_one_hook(Hook::Tc, 2, "--host-interface local0", |switch| {
        let namespace = switch.bed.switch().clone();
        let local = switch.lan.bed.adopt(namespace, "local0");
        switch.bed.switch().await_carrier("local0").unwrap();
        let own = switch.bed.switch().link("local0").unwrap().mac.unwrap();
        switch.send(2, Frame::new(Mac::BROADCAST, own));
        switch.learn(2, host_mac(2));
        assert_eq!(switch.reach(1, own), [local]);
        switch.change("flush all");
        assert_eq!(switch.reach(1, own), [local]);
    });
}

#[test]
fn the_hosts_interface_outlives_the_agent_and_keeps_its_address() {
    on_both_hooks(2, "--host-interface local0", |switch| {
        let options = format!("--host-interface local0 {}", switch.port_options());
        let link = || switch.bed.switch().netlink().unwrap().link_by_name("local0").unwrap();
        let first = link().unwrap();
        switch.ctl("port add local0").refusal(&["local0", "loop"]);
        switch.stop(Signal::SIGKILL);
        switch.fibd(&format!("{options} --port local0")).refusal(&["local0", "loop"]);
        switch.start(&options);
        assert_eq!(link().map(|link| (link.index, link.mac)), Some((first.index, first.mac)));
        switch.stop(Signal::SIGTERM);
        switch.fibd("--teardown").success();
        assert_eq!(link(), None);
        switch.start(&options);
        assert_eq!(link().unwrap().mac, first.mac);
    });
}

#[test]
fn someone_elses_interface_is_not_taken_for_the_hosts() {
    on_both_hooks(2, "", |switch| {
        switch.stop(Signal::SIGTERM);
        switch.ip("link add theirs type veth peer name theirs-peer");
        switch.fibd("--port p1 --host-interface theirs").refusal(&["theirs"]);
        switch.fibd("--teardown").success();
        assert!(!switch.bed.switch().link("theirs-peer").unwrap().promiscuous);
    });
}

#[test]
fn a_bad_name_for_the_hosts_interface_is_explained_and_creates_nothing() {
    let Some(switch) = Switch::stopped(Hook::Tc, 1) else { return };
    for name in ["sixteen-letters-", "a/b", "local%d", ".."] {
        switch.fibd(&format!("--host-interface {name}")).refusal(&[name, "1 to 15"]);
    }
    assert!(!switch.ip("link show").contains("-sw"));
}

#[test]
fn the_hosts_mtu_follows_the_smallest_port_until_it_is_set_by_hand() {
    on_one_hook(Hook::Tc, 2, "--host-interface local0", |switch| {
        let mtu = || switch.bed.switch().link("local0").unwrap().mtu;
        switch.ip("link set p1 mtu 9000");
        switch.ip("link set p2 mtu 1400");
        eventually(1400, mtu);
        switch.stop(Signal::SIGKILL);
        switch.start("--host-interface local0 --port p1 --port p2");
        switch.change("port del p2");
        assert_eq!(mtu(), 9000);
        switch.ip("link set local0 mtu 2000");
        switch.change("port add p2");
        assert_eq!(mtu(), 2000);
    });
}

#[test]
fn long_names_for_the_hosts_interface_stay_distinct() {
    on_one_hook(Hook::Tc, 0, "--host-interface tenant-network1", |switch| {
        let second = second_switch(switch, "--host-interface tenant-network2");
        let _second = Process::spawn(second).unwrap();
        eventually(2, || switch.ip("link show up").matches("-sw@tenant-network").count());
    });
}
