//! The bridge decides, and carries on alone when the agent does not.

use std::{thread, time::Instant};

use xorfib_net::Ethtool;
use xorfib_testbed::{Frame, Signal, host_mac};
use xorfib_tests::{Hook, Switch, eventually, lines, mac};

use crate::{is_fast, on_a_bridge};

fn in_bridge(switch: &Switch, words: &str) -> bool {
    switch.run("bridge fdb show br br0").contains(words)
}

#[test]
fn changes_go_both_ways() {
    on_a_bridge(Hook::Tc, 3, |switch| {
        let (theirs, ours) = (mac(1, 0), mac(1, 1));
        switch.run(&format!("bridge fdb add {theirs} dev p2 master static"));
        assert_eq!(switch.json(&format!("get {theirs}"))["datapath"], "p2");
        switch.change(&format!("add {ours} dev p3"));
        assert!(in_bridge(switch, &format!("{ours} dev p3")));
        switch.reach(2, ours);
        switch.send(2, Frame::new(host_mac(1), ours));
        assert_eq!(switch.reach(1, ours), [3]);
        switch.change(&format!("del {theirs}"));
        assert!(!in_bridge(switch, &theirs.to_string()));
        assert_eq!(switch.reach(1, theirs), [2, 3]);
        switch.ctl("port del p1").refusal(&["br0"]);
        switch.ctl("verify").success();
    });
}

#[test]
fn an_import_that_the_bridge_refuses_halfway_is_taken_back() {
    on_a_bridge(Hook::Tc, 3, |switch| {
        let own = switch.bed.switch().link("p3").unwrap().mac.unwrap();
        let rows = (0..200).map(|index| (mac(1, index), 2)).chain([(host_mac(2), 3), (own, 2)]);
        switch.import(&lines(rows), "").refusal(&[&own.to_string()]);
        assert!(!in_bridge(switch, &mac(1, 0).to_string()));
        assert_eq!(switch.reach(1, host_mac(2)), [2]);
        assert_eq!(switch.entries("static"), [].into());
    });
}

#[test]
fn sigterm_does_not_cut_an_import_short() {
    const ROWS: usize = 20_000;
    on_a_bridge(Hook::Tc, 2, |switch| {
        let rows = lines((0..ROWS).map(|index| (mac(1, index), 2)));
        thread::scope(|scope| {
            let import = scope.spawn(|| switch.import(&rows, ""));
            let begun = format!("bridge fdb get {} br br0", mac(1, 0));
            while switch.try_run(&begun).code != Some(0) && !import.is_finished() {}
            switch.stop(Signal::SIGTERM);
            // A kernel that can filter VLANs keeps each a second time, in VLAN 1.
            let listing = switch.run("bridge fdb show br br0");
            let rows =
                listing.lines().filter(|row| row.contains("static") && !row.contains("vlan"));
            assert_eq!(rows.count(), ROWS);
            import.join().unwrap().success();
        });
    });
}

#[test]
fn the_bridge_carries_on_when_the_agent_hangs_or_dies() {
    for (hook, end) in
        [(Hook::Tc, Signal::SIGKILL), (Hook::Xdp, Signal::SIGKILL), (Hook::Tc, Signal::SIGTERM)]
    {
        on_a_bridge(hook, 3, |switch| {
            let moves_to = |host: usize| {
                switch.run(&format!("bridge fdb replace {} dev p{host} master static", mac(1, 0)));
                eventually([host], || switch.reach(1, mac(1, 0)));
            };
            moves_to(2);
            eventually(true, || is_fast(switch));
            switch.signal(Signal::SIGSTOP);
            moves_to(3);
            switch.signal(Signal::SIGCONT);
            eventually(true, || is_fast(switch));
            switch.stop(end);
            moves_to(2);
            switch.start("--bridge br0");
            assert!(is_fast(switch));
            switch.ctl("verify").success();
        });
    }
}

#[test]
fn offloads_are_restored_after_a_kill() {
    let Some(switch) = Switch::stopped(Hook::Xdp, 2) else { return };
    switch.bed.bridge(switch.bed.hosts()).unwrap();
    let index = switch.bed.switch().link("p1").unwrap().index;
    let offloads = || switch.bed.switch().run(|| Ethtool::open()?.features(index)).unwrap();
    let before = offloads();
    for restart in [false, true] {
        switch.start("--bridge br0 --hook xdp");
        assert_ne!(offloads(), before);
        switch.stop(Signal::SIGKILL);
        if restart {
            switch.start("--bridge br0 --hook xdp");
            switch.stop(Signal::SIGTERM);
        } else {
            switch.fibd("--teardown").success();
        }
        assert_eq!(offloads(), before);
    }
}

/// That this keeps the right entries for the right time is for the core's simulation to check.
#[test]
fn the_bridge_is_told_of_frames_that_it_did_not_see() {
    on_a_bridge(Hook::Tc, 2, |switch| {
        let silence = || {
            let entries = switch.try_run("bridge -j -s fdb show br br0 dynamic").json();
            let own = entries.as_array()?.iter().find(|it| it["mac"] == host_mac(2).to_string());
            own?["updated"].as_u64()
        };
        eventually(true, || silence() >= Some(2));
        let since = Instant::now();
        // A shorter ageing time makes a probe due, and the agent refreshes what it probes.
        switch.ip("link set br0 type bridge ageing_time 1600");
        eventually(true, || {
            let unrefreshed = 2 + since.elapsed().as_secs();
            silence().is_some_and(|seconds| seconds < unrefreshed)
        });
    });
}

#[test]
fn the_agent_waits_for_a_bridge_that_is_not_there_yet() {
    let Some(switch) = Switch::stopped(Hook::Tc, 2) else { return };
    switch.start("--bridge br0");
    assert_eq!(switch.json("status")["bridge"]["accelerated"], false);
    switch.bed.bridge(switch.bed.hosts()).unwrap();
    switch.learn_hosts();
    eventually(true, || is_fast(&switch));
}

#[test]
fn lost_events_are_made_up() {
    let count = 50_000;
    on_a_bridge(Hook::Tc, 3, |switch| {
        switch.signal(Signal::SIGSTOP);
        switch.sweep(2, (0..count).map(|index| Frame::new(host_mac(1), mac(1, index))));
        switch.run(&format!("bridge fdb del {} dev p3 master", host_mac(3)));
        switch.signal(Signal::SIGCONT);
        let learned = switch.run("bridge fdb show br br0 dynamic").matches("master").count();
        eventually(learned as u64, || switch.status("entries"));
        eventually(true, || is_fast(switch));
        assert!(switch.log().contains("events were lost"));
        switch.ctl(&format!("get {}", host_mac(3))).refusal(&["no entry"]);
        switch.ctl("verify").success();
    });
}

#[test]
fn ports_and_the_bridge_itself_come_and_go() {
    on_a_bridge(Hook::Tc, 3, |switch| {
        switch.ip("link set p3 nomaster");
        eventually(2, || switch.status("ports"));
        assert_eq!(switch.reach(3, host_mac(1)), [0; 0]);
        switch.ip("link del br0");
        eventually(0, || switch.status("ports"));
        switch.bed.bridge(switch.bed.hosts()).unwrap();
        switch.learn_hosts();
        eventually(true, || is_fast(switch));
    });
}

#[test]
fn the_bridges_own_address_is_never_a_false_hit() {
    let Some(switch) = Switch::stopped(Hook::Tc, 8) else { return };
    switch.bed.bridge(switch.bed.hosts()).unwrap();
    switch.start("--bridge br0 --cell-bits 8");
    let own: Vec<_> = (0..100).map(|index| mac(1, index)).collect();
    own.iter()
        .for_each(|own| _ = switch.run(&format!("bridge fdb add {own} dev p2 master permanent")));
    switch.learn_hosts();
    assert_eq!(switch.entries("").len(), 8);
    assert_eq!(switch.reach_all(1, own), [[0; 0]]);
}

#[test]
fn what_is_no_bridge_is_refused() {
    let Some(switch) = Switch::stopped(Hook::Tc, 1) else { return };
    switch.fibd("--bridge p1").refusal(&["p1", "not a Linux bridge"]);
    switch.fibd("--bridge br0 --port p1").failure(2, &["--port"]);
}
