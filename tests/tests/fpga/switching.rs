//! A whole switch with a NIC: commands, growth, learning, ageing and the forwarding decision.

use std::{
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
};

use xorfib_layout::{Mac, Vlan};
use xorfib_nic::sim::Mark;
use xorfib_testbed::{Frame, host_mac, with_tag};
use xorfib_tests::{Hook, Switch, eventually, mac};

use crate::support::{ASKER, Sim, await_sync, forward_to, nic_status, port_of, with_nic};

#[test]
fn commands_reach_the_rtl_at_every_width() {
    for bits in [8, 16, 32] {
        with_nic(&format!("--cell-bits {bits}"), |switch, sim| {
            // A new entry would change the noise that a deleted one reads.
            switch.change("port set p1 learning off");
            let address = mac(1, 0);
            for (verb, host) in [("add", 2), ("replace", 3)] {
                switch.change(&format!("{verb} {address} dev p{host}"));
                assert_eq!(switch.json(&format!("get {address}"))["fpga"], format!("p{host}"));
                assert_eq!(sim.reach(address), forward_to(host));
            }
            switch.change(&format!("del {address}"));
            await_sync(switch);
            assert_eq!(sim.reach(address), Mark::Flood(None));
            eventually([2, 1], || {
                let status = nic_status(switch);
                ["forwarded", "flooded"].map(|name| status[name].as_u64().unwrap())
            });
        });
    }
}

#[test]
fn the_nic_follows_the_table_as_it_grows() {
    with_nic("", |switch, sim| {
        let host = |index: usize| 2 + index % 2;
        let mut loads = 1;
        for range in [0..2000, 2000..50_000, 50_000..110_000] {
            switch.load(range.clone().map(|index| (mac(1, index), host(index))));
            await_sync(switch);
            for index in [0, range.start, range.end - 1] {
                assert_eq!(sim.reach(mac(1, index)), forward_to(host(index)));
            }
            let before =
                std::mem::replace(&mut loads, nic_status(switch)["loads"].as_u64().unwrap());
            assert!(loads > before, "{range:?} needed no new table");
        }
    });
}

#[test]
fn verify_finds_a_cell_that_the_nic_has_wrong() {
    with_nic("--capacity 1", |switch, sim| {
        switch.change(&format!("add {} dev p2", mac(1, 0)));
        await_sync(switch);
        // The first array, filled with noise behind the driver's back.
        let mut stream = UnixStream::connect(sim.socket()).unwrap();
        write!(stream, "w 40 0\n{}w 48 0\nr 0\n", "w 44 5eed5eed\n".repeat(256)).unwrap();
        BufReader::new(stream).lines().nth(1).unwrap().unwrap();

        let verdict = switch.ctl("verify");
        assert_eq!(verdict.code, Some(1));
        let said = verdict.stdout + &verdict.stderr;
        assert!(said.contains("fpga") && said.contains(&mac(1, 0).to_string()), "{said}");
        switch.change("flush all");
    });
}

#[test]
fn a_host_that_moves_is_followed_after_one_frame_on_either_side() {
    with_nic("", |switch, sim| {
        let host = mac(1, 0);
        let hello = Frame::new(Mac::BROADCAST, host);
        for (port, through_nic) in [(2, false), (3, false), (2, true), (3, true), (2, false)] {
            if through_nic {
                assert_eq!(sim.send(port, hello), Mark::Flood(None));
            } else {
                switch.send(port, hello);
            }
            eventually(forward_to(port), || sim.reach(host));
            assert_eq!(switch.reach(1, host), [port]);
        }
    });
}

#[test]
fn with_a_bridge_a_new_or_moved_source_is_left_to_the_host() {
    let Some((switch, sim)) = Switch::stopped(Hook::Tc, 3).zip(Sim::running()) else { return };
    switch.bed.bridge(switch.bed.hosts()).unwrap();
    switch.start(&format!("--bridge br0 --fpga {}", sim.target()));
    switch.learn_hosts();
    eventually(forward_to(2), || sim.send(1, Frame::new(host_mac(2), host_mac(1))));
    for stranger in [ASKER, host_mac(3)] {
        assert_eq!(sim.send(1, Frame::new(host_mac(2), stranger)), Mark::Bypass);
    }
}

#[test]
fn more_new_hosts_than_the_queue_holds_are_all_learned_in_the_end() {
    with_nic("", |switch, sim| {
        let mut wire = sim.client();
        for index in 0..3000 {
            wire.add_to_loop(port_of(2), &Frame::new(ASKER, mac(1, index)).build()).unwrap();
        }
        eventually(3000, || switch.entries("dev p2").len());
        wire.end_loop().unwrap();
    });
}

#[test]
fn the_nic_sends_each_frame_where_the_kernel_does() {
    with_nic("--vlan-aware", |switch, sim| {
        for words in [
            "port set p1 learning off",
            "port set p2 learning off",
            "port set p3 learning off",
            "vlan add dev p1 vid 10",
            "vlan add dev p2 vid 10 pvid untagged",
            "vlan add dev p1 vid 4094",
            "vlan add dev p3 vid 4094",
            "port set p1 isolated on",
            "port set p3 isolated on",
        ] {
            switch.change(words);
        }
        let members = |vlan: Option<Vlan>| match vlan.unwrap().id() {
            1 => vec![1, 2, 3],
            10 => vec![1, 2],
            _ => vec![1, 3],
        };
        for vid in [1, 10, 4094] {
            for host in members(Vlan::new(vid)) {
                switch.change(&format!("add {} dev p{host} vlan {vid}", mac(1, host)));
            }
        }
        await_sync(switch);

        let reserved = [0, 1, 2, 15, 16].map(|last| Mac::from_u64(0x0180_c200_0000 + last));
        let unicast = (0..=3).map(|host| mac(1, host));
        let mut frames = Vec::new();
        for to in unicast.chain(reserved).chain([Mac::BROADCAST]) {
            for tag in [None, Some(0xa000), Some(1), Some(0xe00a), Some(20), Some(4094), Some(4095)]
            {
                let sources = [ASKER, Mac::from_u64(0), Mac::BROADCAST];
                frames.extend(sources.map(|source| Frame::new(to, source).tag(tag).build()));
            }
            frames.push(with_tag(&Frame::new(to, ASKER).tag(10).build(), 0x88a8, 10));
        }
        let mut wire = sim.client();
        for from in 1..=3 {
            for (frame, copies) in frames.iter().zip(switch.bed.sweep(from, &frames).unwrap()) {
                let mark = wire.inject(port_of(from), frame).unwrap();
                let mut wanted = match mark {
                    Mark::Forward(port, _) => vec![port.index() + 1],
                    Mark::Flood(vlan) => members(vlan),
                    Mark::Drop | Mark::Local => Vec::new(),
                    Mark::Bypass => panic!("the NIC is in bypass"),
                };
                if let Mark::Flood(_) = mark {
                    wanted.retain(|&to| to != from && (from == 2 || to == 2));
                }
                let hosts: Vec<_> = copies.iter().map(|copy| copy.host).collect();
                assert_eq!(hosts, wanted, "{mark:?} from p{from}: {:02x?}", &frame[..18]);
            }
        }
    });
}

#[test]
fn a_removed_port_is_neither_a_source_nor_a_destination() {
    with_nic("", |switch, sim| {
        switch.learn_hosts();
        switch.change("port del p2");
        await_sync(switch);
        assert_eq!(sim.reach(host_mac(2)), Mark::Flood(None));
        assert_eq!(sim.send(2, Frame::new(host_mac(3), host_mac(2))), Mark::Bypass);

        switch.change("port add p2");
        await_sync(switch);
        assert_eq!(sim.send(2, Frame::new(host_mac(3), host_mac(2))), forward_to(3));
    });
}
