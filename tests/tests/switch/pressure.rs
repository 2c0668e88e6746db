//! Bursts, limits, and ports that misbehave.

use std::time::Instant;

use xorfib_layout::Mac;
use xorfib_testbed::{Frame, Signal, host_mac};
use xorfib_tests::{Hook, Switch, eventually, lines, mac, on_both_hooks, on_one_hook};

use crate::support::{counter, group, group_on, meanwhile};

/// Has host 2 send one frame from each source to host 1, which must be known and must get them all.
#[track_caller]
fn burst(switch: &Switch, sources: impl Iterator<Item = Mac>) {
    let outcomes = switch.sweep(2, sources.map(|source| Frame::new(host_mac(1), source)));
    assert!(outcomes.iter().all(|hosts| *hosts == [1]));
}

#[test]
fn a_burst_of_50000_sources_is_learned_from_one_frame_each() {
    on_both_hooks(3, "", |switch| {
        switch.learn(1, host_mac(1));
        burst(switch, group(1, 50_000));
        eventually(50_001, || switch.status("entries"));
        assert_eq!(switch.reach_all(1, group(1, 50_000).step_by(10)), [[2]]);
    });
}

#[test]
fn lost_reports_are_counted_and_made_up_and_spare_other_ports() {
    const SOURCES: usize = 100_000;
    on_one_hook(Hook::Tc, 3, "", |switch| {
        switch.learn(1, host_mac(1));
        switch.signal(Signal::SIGSTOP);
        burst(switch, group(1, SOURCES));
        switch.reach(3, host_mac(1));
        switch.signal(Signal::SIGCONT);
        eventually([3], || switch.reach(1, host_mac(3)));
        let lost = counter(switch, "p2", "reports_lost");
        assert!(lost > 0);
        assert_eq!(switch.status("entries") + lost, SOURCES as u64 + 2);
        burst(switch, group(1, SOURCES));
        eventually(SOURCES as u64 + 2, || switch.status("entries"));
    });
}

#[test]
fn a_known_source_causes_no_reports() {
    on_both_hooks(2, "", |switch| {
        switch.learn_hosts();
        let before = counter(switch, "p2", "reported");
        burst(switch, [host_mac(2); 5000].into_iter());
        assert_eq!((before > 0, counter(switch, "p2", "reported")), (true, before));
    });
}

#[test]
fn a_ports_limit_holds_while_others_keep_and_gain_entries() {
    on_both_hooks(3, "", |switch| {
        switch.change("port set p2 max-learned 100");
        switch.learn(1, host_mac(1));
        let mut sources = (0..).map(|index| mac(1, index));
        meanwhile(
            || burst(switch, sources.by_ref().take(500)),
            || group(2, 20).for_each(|source| switch.learn(3, source)),
        );
        let sizes = || ["p1", "p2", "p3"].map(|port| switch.entries(&format!("dev {port}")).len());
        assert_eq!(sizes(), [1, 100, 20]);
        // Nor may an address get past the limit by moving.
        burst(switch, group(2, 20));
        switch.learn(1, mac(3, 0));
        assert_eq!(sizes()[1], 100);
        switch.change("flush dev p2");
        switch.learn(2, host_mac(2));
    });
}

#[test]
fn at_the_switchs_limit_learning_stops_and_traffic_flows() {
    on_both_hooks(4, "--max-entries 200", |switch| {
        switch.learn(1, host_mac(1));
        burst(switch, group(1, 1000));
        eventually(200, || switch.status("entries"));
        assert_eq!(switch.reach(1, mac(1, 0)), [2]);
        assert_eq!(switch.reach(1, mac(1, 999)), [2, 3, 4]);
        switch.import(&lines(group_on(2, 500, 3)), "").refusal(&["200"]);
        // A move needs no room.
        switch.learn(3, mac(1, 0));
        assert_eq!(switch.status("entries"), 200);
        switch.change("flush dev p2");
        switch.learn(4, host_mac(4));
    });
}

#[test]
fn a_flapping_address_is_named_once_in_a_while_and_starves_nobody() {
    on_both_hooks(4, "", |switch| {
        let flapper = mac(1, 0);
        let (start, quiet) = (Instant::now(), switch.log().lines().count());
        let flap = || {
            for host in [2, 3].repeat(50) {
                switch.send(host, Frame::new(host_mac(1), flapper));
            }
        };
        meanwhile(flap, || {
            let words = [&flapper.to_string(), "p2", "p3"];
            let names_it = |line: &str| words.iter().all(|word| line.contains(word));
            eventually(true, || switch.log().lines().any(names_it));
            group(2, 20).for_each(|source| switch.learn(4, source));
            (0..20).for_each(|_| flap());
            switch.change(&format!("add {} dev p1", mac(3, 0)));
        });
        let logged = (switch.log().lines().count() - quiet) as u64;
        assert!(logged <= 10 + start.elapsed().as_secs(), "{logged} lines");
        switch.learn(4, flapper);
        eventually(true, || {
            [3, 2].into_iter().for_each(|host| switch.learn(host, mac(1, 1)));
            switch.log().contains(&mac(1, 1).to_string())
        });
        assert!(
            switch.log().matches(&flapper.to_string()).count() as u64
                <= 1 + start.elapsed().as_secs() / 10
        );
    });
}
