//! Real hosts, whose frames pass through the RTL of `xorfib_switch`.

use std::{env, process::Command};

use fastrand::Rng;
use xorfib_layout::Mac;
use xorfib_testbed::{Frame, Offloads, host_mac, program, with_tag};
use xorfib_tests::{
    Hook, Switch, can_run, eventually, mac,
    sockets::{converse, give_addresses},
};

use crate::support::{
    Sim, await_sync,
    taps::{card_options, card_port, host_saw, hosts_on_a_card, is_wire_to_wire, on_a_card},
};

#[test]
fn the_example_passes_its_own_checks() {
    if !can_run() || Sim::stopped().is_none() {
        return;
    }
    let programs = program("fibd").unwrap().with_file_name("");
    let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/fpga/run"));
    command.env("PATH", format!("{}:{}", programs.display(), env::var("PATH").unwrap()));
    let output = command.output().unwrap();
    let said = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert!(output.status.success() && said.contains("The cards switched"), "{said}");
}

#[test]
fn tcp_and_udp_go_from_wire_to_wire_and_are_counted() {
    on_a_card(2, "", |switch| {
        give_addresses(switch, &[1, 2]);
        switch.learn_hosts();
        await_sync(switch);
        converse(switch, 1, 2);
        let count = |name: &str| card_port(switch, "p1")[name].as_u64().unwrap();
        eventually(true, || count("received") > 1400 && count("to_host") == host_saw(switch, 1));
        assert!(count("to_host") < 50 && count("forwarded") > 1400, "{}", card_port(switch, "p1"));
    });
}

#[test]
fn a_frame_over_the_mtu_is_the_hosts_to_drop() {
    on_a_card(2, "", |switch| {
        switch.learn_hosts();
        switch.ip("link set p2 mtu 1000");
        eventually(1000, || switch.port("p2")["mtu"].take());
        await_sync(switch);
        let frame = |length| Frame::new(host_mac(2), host_mac(1)).length(length);
        assert_eq!(switch.sweep(1, [frame(1014), frame(1100)]), [vec![2], vec![]]);
        eventually(1, || card_port(switch, "p2")["too_big"].take());
        assert_eq!(
            switch.port("p1")["drops"]["too_big"].as_u64().unwrap()
                + switch.port("p2")["drops"]["too_big"].as_u64().unwrap(),
            1
        );
    });
}

#[test]
fn a_locked_or_hairpin_port_is_left_to_the_host_both_ways() {
    on_a_card(3, "", |switch| {
        let guest = mac(1, 0);
        switch.learn_hosts();
        switch.change(&format!("add {guest} dev p1"));
        for (setting, stranger_reaches, guest_is_at) in
            [("locked", &[][..], &[][..]), ("hairpin", &[2], &[1])]
        {
            switch.change(&format!("port set p1 {setting} on"));
            assert!(switch.port("p1")["notes"].to_string().contains(setting));
            assert!(!is_wire_to_wire(switch, 1, 2) && !is_wire_to_wire(switch, 2, 1));
            assert!(is_wire_to_wire(switch, 2, 3));
            assert_eq!(switch.send(1, Frame::new(host_mac(2), mac(1, 1))), stranger_reaches);
            assert_eq!(switch.reach(1, guest), guest_is_at);
            switch.change(&format!("port set p1 {setting} off"));
            assert!(is_wire_to_wire(switch, 1, 2));
        }
    });
}

#[test]
fn the_card_bypasses_no_tc_filter() {
    on_a_card(3, "", |switch| {
        switch.learn_hosts();
        switch.try_run("tc qdisc add dev p2 clsact");
        let action = "action mirred egress mirror dev p3";
        switch.run(&format!("tc filter add dev p2 egress pref 1 u32 match u32 0 0 {action}"));
        eventually([2, 3], || switch.reach(1, host_mac(2)));
        assert!(is_wire_to_wire(switch, 1, 3));
        switch.run("tc filter del dev p2 egress pref 1");
        eventually(true, || is_wire_to_wire(switch, 1, 2));
    });
}

#[test]
fn a_port_that_takes_a_deleted_ports_number_does_not_take_its_cable() {
    for named in [true, false] {
        let Some((mut switch, sim)) = hosts_on_a_card(3) else { return };
        let card = card_options(&sim, if named { 3 } else { 0 });
        let options = format!("{} {card}", switch.port_options());
        switch.start(&options);
        switch.lan.bed.add_host(Offloads::Default).unwrap();
        switch.change("port del p1");
        switch.change("port add p4");
        assert_eq!(switch.port("p4")["number"], 0);
        (2..=4).for_each(|host| switch.learn(host, host_mac(host)));
        await_sync(&switch);

        assert_eq!(switch.reach(1, host_mac(2)), [0; 0]);
        assert!(!is_wire_to_wire(&switch, 2, 4) && is_wire_to_wire(&switch, 2, 3));
        switch.ctl("verify").success();
        assert!(switch.entries("").iter().all(|entry| entry.mac != host_mac(1)));

        switch.change("port add p1");
        assert_eq!(switch.port("p1")["number"], 3);
        await_sync(&switch);
        // Only the card sees this frame.
        assert!(is_wire_to_wire(&switch, 1, 2));
        eventually(1, || switch.entries("dev p1").len());
        assert!(is_wire_to_wire(&switch, 2, 1));
    }
}

#[test]
fn a_bridge_learns_every_new_and_moved_source() {
    let Some((switch, sim)) = hosts_on_a_card(3) else { return };
    switch.bed.bridge(switch.bed.hosts()).unwrap();
    switch.start(&format!("--bridge br0 --hook tc {}", card_options(&sim, 3)));
    switch.learn_hosts();
    eventually(true, || is_wire_to_wire(&switch, 1, 2));

    let guest = mac(1, 0);
    for home in [2, 3] {
        assert_eq!(switch.send(home, Frame::new(host_mac(1), guest)), [1]);
        let entries = switch.run("bridge fdb show br br0");
        assert!(entries.contains(&format!("{guest} dev p{home} ")), "{entries}");
        await_sync(&switch);
        assert_eq!(switch.reach(1, guest), [home]);
    }
    // The bridge may have to answer or withhold even a unicast ARP request.
    let before = host_saw(&switch, 1);
    assert_eq!(switch.send(1, Frame::new(host_mac(2), host_mac(1)).ether_type(0x0806)), [2]);
    assert_eq!(host_saw(&switch, 1), before + 1);
    switch.ctl("verify").success();
}

#[test]
fn seeded_traffic_is_delivered_as_by_the_kernel() {
    const HOSTS: usize = 4;
    let Some(plain) = Switch::stopped(Hook::Tc, HOSTS) else { return };
    plain.start(&format!("{} --vlan-aware", plain.port_options()));
    on_a_card(HOSTS, "--vlan-aware", |card| {
        let (mut random, mut unicast) = (Rng::with_seed(1), 0);
        let both = |words: &str| assert_eq!(card.ctl(words).code, plain.ctl(words).code, "{words}");
        (1..=HOSTS).for_each(|host| both(&format!("vlan add dev p{host} vid 10")));
        for step in 0..80 {
            if step % 4 == 3 {
                both(&any_command(&mut random, HOSTS));
            }
            // Mostly from its home, so that addresses move only now and then.
            let index = random.usize(..6);
            let from = 1 + if random.u8(..8) == 0 { random.usize(..HOSTS) } else { index % HOSTS };
            let tag =
                [None, None, Some(0xa000), Some(1), Some(10), Some(0x700a)][random.usize(..6)];
            let mut targets: Vec<_> = (0..7).map(|index| mac(1, index)).collect();
            targets.extend([Mac::BROADCAST, Mac::from_u64(0x0180_c200_000e)]);
            random.shuffle(&mut targets);
            let first = Frame::new(mac(1, random.usize(..7)), mac(1, index)).tag(tag).build();
            let frame = |to| {
                let length = [60, 61, 64, 92, 96, 1514, random.usize(60..1514)][random.usize(..7)];
                let frame = Frame::new(to, mac(1, index)).tag(tag).length(length).build();
                if length < 1500 && random.u8(..16) == 0 {
                    with_tag(&frame, 0x88a8, 10)
                } else {
                    frame
                }
            };
            // The first frame teaches both switches, which takes a moment.
            for frames in [vec![first], targets.into_iter().map(frame).collect()] {
                await_sync(card);
                let expected = plain.bed.sweep(from, &frames).unwrap();
                assert!(card.bed.sweep(from, &frames).unwrap() == expected, "step {step}");
                unicast += expected.iter().filter(|copies| copies.len() == 1).count() as u64;
                eventually(true, || card.entries("") == plain.entries(""));
            }
        }
        let switched = card.json("status")["fpga"]["forwarded"].as_u64().unwrap();
        assert!(unicast > 100 && switched > unicast / 3, "{switched} hits for {unicast} frames");
    });
}

fn any_command(random: &mut Rng, hosts: usize) -> String {
    let (port, vid) = (random.usize(1..=hosts), [1, 10][random.usize(..2)]);
    let address = mac(1, random.usize(..7));
    match random.u8(..8) {
        0 => format!("replace {address} dev p{port} vlan {vid} static"),
        1 => format!("del {address} vlan {vid}"),
        2 => format!("port set p{port} isolated {}", ["on", "off"][random.usize(..2)]),
        3 => format!("vlan del dev p{port} vid {vid}"),
        4 | 5 => format!("vlan add dev p{port} vid {vid}"),
        _ => format!("vlan add dev p{port} vid {vid} pvid untagged"),
    }
}
