//! Two bridges that get the same seeded frames and commands, of which one has an agent.

use fastrand::Rng;
use xorfib_layout::Mac;
use xorfib_testbed::{Frame, slowness};

use crate::{Hook, Switch, mac};

const HOSTS: usize = 5;
const ADDRESSES: usize = 12;
const STEPS: usize = 250;
const VLANS: [Option<u16>; 5] = [None, None, Some(1), Some(10), Some(20)];

/// Asserts that every frame reaches the same hosts with the same bytes, and that the table carried
/// a good part of them. With `vlans` the bridges filter VLANs, which not every kernel can.
pub fn same_with_and_without_the_agent(hook: Hook, vlans: bool, seed: u64) {
    let (Some(plain), Some(fast)) = (Switch::stopped(hook, HOSTS), Switch::stopped(hook, HOSTS))
    else {
        return;
    };
    let own = mac(9, 0);
    for switch in [&plain, &fast] {
        switch.bed.bridge(switch.bed.hosts()).unwrap();
        switch.ip(&format!("link set br0 address {own}"));
        if vlans {
            switch.ip("link set br0 type bridge vlan_filtering 1");
            switch
                .bed
                .hosts()
                .for_each(|host| _ = switch.run(&format!("bridge vlan add dev p{host} vid 10")));
        }
    }
    fast.start(&format!("--bridge br0 --hook {}", hook.name()));

    let (mut random, mut unicast) = (Rng::with_seed(seed), 0);
    for step in 0..STEPS / slowness().min(4) as usize {
        if step % 4 == 3 {
            let command = command(&mut random, vlans);
            assert_eq!(plain.try_run(&command).code, fast.try_run(&command).code, "{command}");
            println!("{command}");
        } else {
            // Mostly from its home, so that addresses move only now and then.
            let index = random.usize(..ADDRESSES);
            let from = 1 + if random.u8(..8) == 0 { random.usize(..HOSTS) } else { index % HOSTS };
            let targets =
                (0..ADDRESSES + 1).map(|index| mac(1, index)).chain([Mac::BROADCAST, own]);
            let tag = VLANS[random.usize(..VLANS.len())];
            let frames: Vec<_> =
                targets.map(|to| Frame::new(to, mac(1, index)).tag(tag).build()).collect();
            // The first frame may teach the bridge, which takes a moment to reach the table.
            for frames in [&frames[..1], &frames] {
                let expected = plain.bed.sweep(from, frames).unwrap();
                assert_eq!(
                    fast.bed.sweep(from, frames).unwrap(),
                    expected,
                    "step {step}, from host {from}"
                );
                unicast += expected.iter().filter(|copies| copies.len() == 1).count() as u64;
                fast.status("entries");
            }
        }
        // The agent takes in the bridge's events before it answers.
        fast.status("entries");
    }
    let forwarded = fast.status("forwarded");
    assert!(forwarded > unicast / 2 && unicast > 20, "{forwarded} hits for {unicast} frames");
    fast.ctl("verify").success();
}

fn command(random: &mut Rng, vlans: bool) -> String {
    let (address, port) =
        (mac(1, random.usize(..ADDRESSES)), format!("p{}", random.usize(1..=HOSTS)));
    let vid = [1, 10, 20][random.usize(..3)];
    let mut rarely = |unusual, usual| if random.u8(..4) == 0 { unusual } else { usual };
    let flags =
        ["isolated", "locked", "hairpin"].map(|flag| format!("{flag} {}", rarely("on", "off")));
    let (learning, flood, state) = (rarely("off", "on"), rarely("off", "on"), rarely("1", "3"));
    match random.u8(..if vlans { 12 } else { 9 }) {
        0 => format!("bridge fdb replace {address} dev {port} master static"),
        1 => format!("bridge fdb replace {address} dev {port} master extern_learn dynamic"),
        2 | 3 => format!("bridge fdb del {address} dev {port} master"),
        4 => format!("ip link set {port} type bridge_slave fdb_flush"),
        5 | 6 => format!("bridge link set dev {port} {}", flags[random.usize(..flags.len())]),
        7 => format!("bridge link set dev {port} learning {learning} flood {flood}"),
        8 => format!("bridge link set dev {port} state {state}"),
        9 => format!("bridge vlan del dev {port} vid {vid}"),
        10 => format!("bridge vlan add dev {port} vid {vid}"),
        _ => format!("bridge vlan add dev {port} vid {vid} pvid untagged"),
    }
}
