//! Real protocols, with the offloads and frame sizes that hosts use.

use std::{iter, mem::MaybeUninit, net::UdpSocket};

use nix::{
    libc,
    sys::socket::{TimestampingFlag, setsockopt, sockopt::Timestamping},
};
use socket2::SockRef;
use xorfib_layout::Mac;
use xorfib_net::Ethtool;
use xorfib_testbed::{Frame, Namespace, host_mac};
use xorfib_tests::{
    Hook, Lan, Switch, eventually, on_both_hooks, on_one_hook, on_switch_and_bridge,
    sockets::{Listener, converse, give_addresses},
};

use crate::support::{NOBODY, counter};

#[test]
fn tcp_and_udp_work() {
    on_switch_and_bridge(3, |lan| {
        give_addresses(lan, &[1, 2]);
        converse(lan, 1, 2);
    });
}

/// Veths trust one another's checksums, unless told to finish and to check them as a NIC would.
#[test]
fn checksums_are_good_where_they_are_checked() {
    let switch_off = |namespace: &Namespace, name, feature| {
        let index = namespace.link(name).unwrap().index;
        namespace.run(|| Ethtool::open()?.set_features(index, &[(feature, false)])).unwrap();
    };
    on_switch_and_bridge(2, |lan| {
        switch_off(lan.bed.switch(), "p2", "tx-checksum-ip-generic");
        switch_off(&lan.bed.host(2).namespace, "eth0", "rx-checksum");
        give_addresses(lan, &[1, 2]);
        converse(lan, 1, 2);
    });
}

/// Bulk TCP between containers is as fast as on a bridge only while this holds.
#[test]
fn large_segments_cross_the_tc_hook_in_one_piece() {
    on_one_hook(Hook::Tc, 2, "", |switch| {
        let stack = Listener::open(&switch.bed.host(2).namespace, 0x0800);
        give_addresses(switch, &[1, 2]);
        converse(switch, 1, 2);
        assert!(stack.take().iter().any(|(_, frame)| frame.len() > 4000));
    });
}

fn set_mtu(lan: &Lan, host: usize, mtu: u32) {
    lan.ip(&format!("link set p{host} mtu {mtu}"));
    lan.host_ip(host, &format!("link set eth0 mtu {mtu}"));
}

/// Hosts 1, 2 and 4 take jumbo frames, and host 3 does not.
fn check_jumbo_frames(switch: &Switch) {
    switch.learn_hosts();
    let jumbo = |to| Frame::new(to, host_mac(1)).length(9014);
    eventually([2], || switch.send(1, jumbo(host_mac(2))));
    for (to, hosts) in [(host_mac(4), &[4][..]), (Mac::BROADCAST, &[2, 4]), (host_mac(3), &[])] {
        let frame = jumbo(to).build();
        let copies = switch.copies(1, &frame);
        assert_eq!(copies.iter().map(|copy| copy.host).collect::<Vec<_>>(), hosts);
        assert!(copies.iter().all(|copy| copy.bytes == frame));
    }
    assert_eq!(["p2", "p3", "p4"].map(|port| counter(switch, port, "too_big")), [0, 2, 0]);
    assert_eq!(switch.send(1, jumbo(host_mac(3)).length(1514)), [3]);
}

#[test]
fn jumbo_frames_pass_with_the_mtu_set_before_attaching() {
    for hook in [Hook::Tc, Hook::Xdp] {
        let Some(switch) = Switch::stopped(hook, 4) else { return };
        [1, 2, 4].into_iter().for_each(|host| set_mtu(&switch, host, 9000));
        switch.start(&switch.port_options());
        check_jumbo_frames(&switch);
    }
}

#[test]
fn jumbo_frames_follow_the_mtu_up_and_down() {
    on_both_hooks(4, "", |switch| {
        [1, 2, 4].into_iter().for_each(|host| set_mtu(switch, host, 9000));
        check_jumbo_frames(switch);
        set_mtu(switch, 2, 1500);
        let frame = Frame::new(host_mac(2), host_mac(1)).length(2000);
        eventually(true, || {
            switch.send(1, frame) == NOBODY && counter(switch, "p2", "too_big") > 0
        });
    });
}

/// With two, PTP never synchronises.
#[test]
fn a_flooded_frame_gives_its_sender_one_timestamp() {
    on_switch_and_bridge(3, |lan| {
        give_addresses(lan, &[1]);
        let socket = lan.bed.host(1).namespace.run(|| UdpSocket::bind("192.0.2.1:0")).unwrap();
        let in_software = TimestampingFlag::SOF_TIMESTAMPING_TX_SOFTWARE
            | TimestampingFlag::SOF_TIMESTAMPING_SOFTWARE;
        setsockopt(&socket, Timestamping, &in_software).unwrap();
        let stack = Listener::open(&lan.bed.host(3).namespace, 0x0800);
        eventually([2, 3], || lan.reach(1, Mac::BROADCAST));
        socket.send_to(b"sync", "224.0.1.129:319").unwrap();
        // The last port's copy is the last to be sent.
        eventually(true, || stack.take().iter().any(|(_, frame)| frame.ends_with(b"sync")));
        let (socket, mut buffer) = (SockRef::from(&socket), [MaybeUninit::uninit(); 128]);
        let flags = libc::MSG_ERRQUEUE | libc::MSG_DONTWAIT;
        assert_eq!(iter::from_fn(|| socket.recv_with_flags(&mut buffer, flags).ok()).count(), 1);
    });
}
