//! Learning, flooding and filtering on a VLAN-unaware switch.

use xorfib_layout::Mac;
use xorfib_testbed::{Arrival, Frame, host_mac, with_tag};
use xorfib_tests::{eventually, mac, on_both_hooks, on_switch_and_bridge, sockets::Listener};

use crate::support::{NOBODY, counter, fixed, learned};

const LINK_LOCAL: u64 = 0x0180_c200_0000;

#[test]
fn a_frame_floods_until_its_destination_has_sent_one() {
    on_switch_and_bridge(4, |lan| {
        assert_eq!(lan.reach(1, host_mac(3)), [2, 3, 4]);
        lan.reach(3, mac(1, 0));
        eventually([3], || lan.reach(1, host_mac(3)));
        assert_eq!(lan.reach(4, host_mac(1)), [1]);
        assert_eq!(lan.send(3, Frame::new(host_mac(3), mac(1, 1))), NOBODY);
    });
}

/// IPv6 gives up an address if it hears its own solicitation, which is the last of these.
#[test]
fn a_group_frame_reaches_everyone_once_but_never_its_sender() {
    on_switch_and_bridge(3, |lan| {
        lan.learn_hosts();
        let groups = [0xffff_ffff_ffff, 0x0100_5e00_00fb, LINK_LOCAL + 16, 0x3333_ff00_0002];
        assert_eq!(lan.reach_all(2, groups.map(Mac::from_u64)), [[1, 3]]);
    });
}

#[test]
fn one_frame_moves_a_host() {
    on_switch_and_bridge(4, |lan| {
        for home in [2, 3, 4, 3, 2] {
            lan.send(home, Frame::new(Mac::BROADCAST, mac(1, 0)));
            eventually([home], || lan.reach(1, mac(1, 0)));
        }
    });
}

#[test]
fn a_static_entry_ignores_traffic() {
    on_both_hooks(3, "", |switch| {
        switch.change(&format!("add {} dev p2", mac(1, 0)));
        assert_eq!(switch.send(3, Frame::new(Mac::BROADCAST, mac(1, 0))), [1, 2]);
        switch.learn(3, host_mac(3));
        assert_eq!(switch.entries(""), [fixed(mac(1, 0), 2), learned(host_mac(3), 3)].into());
        assert_eq!(switch.reach(1, mac(1, 0)), [2]);
    });
}

#[test]
fn a_source_that_is_no_host_is_dropped_counted_and_not_learned() {
    on_both_hooks(3, "", |switch| {
        switch.learn(2, host_mac(2));
        for source in [0, 0xffff_ffff_ffff, 0x0100_5e00_0001].map(Mac::from_u64) {
            for to in [host_mac(2), Mac::BROADCAST] {
                assert_eq!(switch.send(1, Frame::new(to, source)), NOBODY);
            }
        }
        switch.learn(3, host_mac(3));
        assert_eq!(switch.entries("dev p1"), [].into());
        assert_eq!(counter(switch, "p1", "bad_source"), 6);
    });
}

#[test]
fn reserved_addresses_stay_on_their_link_but_for_spanning_trees() {
    on_switch_and_bridge(3, |lan| {
        let reserved = (1..16).map(|last| Mac::from_u64(LINK_LOCAL + last));
        assert_eq!(lan.reach_all(1, reserved), [NOBODY]);
        assert_eq!(lan.reach(1, Mac::from_u64(LINK_LOCAL)), [2, 3]);
    });
}

#[test]
fn lldp_and_lacp_reach_the_switchs_own_stack_on_their_port() {
    on_switch_and_bridge(3, |lan| {
        let port = lan.bed.switch().link("p2").unwrap().index;
        for (last, ether_type) in [(0x0e, 0x88cc), (0x02, 0x8809)] {
            let daemon = Listener::open(lan.bed.switch(), ether_type);
            let frame = Frame::new(Mac::from_u64(LINK_LOCAL + last), host_mac(2));
            let frame = frame.ether_type(ether_type).build();
            assert_eq!(lan.copies(2, &frame), []);
            assert_eq!(daemon.take(), [(port, frame)]);
        }
    });
}

#[test]
fn frames_of_every_shape_pass_unchanged() {
    on_switch_and_bridge(3, |lan| {
        lan.learn(2, host_mac(2));
        for (to, hosts) in [(host_mac(2), &[2][..]), (mac(1, 0), &[2, 3])] {
            let frame = Frame::new(to, host_mac(1));
            let stacked = with_tag(&frame.tag(7).build(), 0x88a8, 0x2009);
            let plain = [frame.length(0), frame.length(1514), frame.ether_type(46)];
            let tagged = [frame.tag(0), frame.tag(0xffff), frame.tag(9).length(1514)];
            for bytes in plain.into_iter().chain(tagged).map(Frame::build).chain([stacked]) {
                let wanted = hosts.iter().map(|&host| Arrival { host, bytes: bytes.clone() });
                assert_eq!(lan.copies(1, &bytes), wanted.collect::<Vec<_>>());
            }
        }
    });
}

#[test]
fn a_frame_that_ends_within_its_tag_goes_nowhere() {
    on_both_hooks(3, "--vlan-aware", |switch| {
        switch.learn(2, host_mac(2));
        let whole = Frame::new(host_mac(2), host_mac(1)).tag(1).build();
        for length in 14..18 {
            assert_eq!(switch.copies(1, &whole[..length]), []);
        }
        assert_eq!(switch.entries("dev p1"), [].into());
        assert_eq!(switch.copies(1, &whole).len(), 1);
    });
}

#[test]
fn port_flags_take_effect_and_can_be_undone() {
    on_both_hooks(4, "", |switch| {
        switch.change("port set p2 flood off");
        assert_eq!(switch.reach(1, mac(1, 0)), [3, 4]);
        assert_eq!(switch.reach(1, Mac::BROADCAST), [2, 3, 4]);
        switch.change("port set p2 flood on");

        switch.change("port set p3 learning off");
        assert_eq!(switch.reach(3, mac(1, 0)), [1, 2, 4]);
        switch.learn(4, host_mac(4));
        assert_eq!(switch.entries("dev p3"), [].into());
        switch.change("port set p3 learning on");
        switch.learn_hosts();

        switch.change("port set p1 isolated on");
        switch.change("port set p4 isolated on");
        assert_eq!(switch.reach(4, host_mac(1)), NOBODY);
        assert_eq!(switch.reach(4, mac(1, 0)), [2, 3]);
        assert_eq!(switch.reach(2, host_mac(1)), [1]);
        assert_eq!(counter(switch, "p4", "isolated"), 1);
        switch.change("port set p1 isolated off");
        assert_eq!(switch.reach(4, host_mac(1)), [1]);
    });
}

#[test]
fn a_flush_takes_only_what_it_names() {
    on_both_hooks(4, "", |switch| {
        switch.load([(mac(1, 2), 2), (mac(1, 3), 3)]);
        switch.learn_hosts();
        switch.change("flush dev p2");
        assert_eq!(switch.entries("dev p2"), [fixed(mac(1, 2), 2)].into());
        assert_eq!(switch.reach(1, host_mac(2)), [2, 3, 4]);
        switch.change("flush dev p3 static");
        assert_eq!(switch.entries("dev p3"), [learned(host_mac(3), 3)].into());
        switch.change("flush");
        assert_eq!(switch.entries(""), [fixed(mac(1, 2), 2)].into());
        switch.change("flush all");
        assert_eq!(switch.entries(""), [].into());
        assert_eq!(switch.reach_all(1, [mac(1, 2), mac(1, 3), host_mac(4)]), [[2, 3, 4]]);
    });
}
