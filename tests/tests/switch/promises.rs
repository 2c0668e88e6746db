//! The five things that a table without keys must still get right.

use std::{thread, time::Duration};

use xorfib_testbed::{Frame, Signal, host_mac};
use xorfib_tests::{Hook, eventually, lines, mac, on_both_hooks, on_one_hook};

use crate::support::{group, group_on, meanwhile};

#[test]
fn strangers_flood_from_a_table_full_of_their_neighbours() {
    on_both_hooks(3, "--capacity 10000", |switch| {
        let every_other = |first| group(1, 20_000).skip(first).step_by(2);
        switch.load(every_other(0).map(|mac| (mac, 2)));
        assert_eq!(switch.reach_all(1, every_other(0)), [[2]]);
        assert_eq!(switch.reach_all(1, every_other(1)), [[2, 3]]);
    });
}

#[test]
fn narrow_cells_mistake_no_more_strangers_than_status_says() {
    const STRANGERS: usize = 20_000;
    on_both_hooks(4, "--cell-bits 8", |switch| {
        switch.load(group_on(1, 5000, 2));
        assert_eq!(switch.reach_all(1, group(1, 5000)), [[2]]);
        let promised = switch.json("status")["false_hit_rate"].as_f64().unwrap();
        assert!(promised <= 4.0 / 128.0, "{promised}");
        let outcomes = switch.sweep(1, group(2, STRANGERS).map(|to| Frame::new(to, host_mac(1))));
        let hits: Vec<_> = outcomes.iter().filter(|&hosts| *hosts != [2, 3, 4]).collect();
        assert!(hits.iter().all(|hosts| hosts.len() <= 1));
        // Six standard deviations.
        let expected = promised * STRANGERS as f64;
        assert!((hits.len() as f64 - expected).abs() < 6.0 * expected.sqrt(), "{}", hits.len());
    });
}

#[test]
fn each_switch_hashes_in_its_own_way() {
    let mut mistaken = Vec::new();
    for _ in 0..2 {
        on_one_hook(Hook::Tc, 3, "--cell-bits 8", |switch| {
            mistaken.push(switch.sweep(1, group(2, 2000).map(|to| Frame::new(to, host_mac(1)))));
        });
    }
    assert!(mistaken.is_empty() || mistaken[0] != mistaken[1]);
}

#[test]
fn a_width_too_small_for_the_ports_is_refused() {
    on_one_hook(Hook::Tc, 2, "", |switch| {
        switch.stop(Signal::SIGTERM);
        let mut options = format!("--cell-bits 8 {}", switch.port_options());
        let mut netlink = switch.bed.switch().netlink().unwrap();
        for pair in 0..64 {
            netlink.add_veth(&format!("a{pair}"), &format!("b{pair}"), None).unwrap();
            options += &format!(" --port a{pair} --port b{pair}");
        }
        switch.fibd(&options).refusal(&["bit", "ports"]);
        assert!(!switch.bed.switch().link("a0").unwrap().promiscuous);
        assert_eq!(switch.reach(1, mac(1, 0)), [2]);
    });
}

#[test]
fn deleted_addresses_flood_and_one_frame_teaches_them_again() {
    on_both_hooks(3, "", |switch| {
        switch.load(group_on(1, 3000, 2));
        switch.change("flush static");
        assert_eq!(switch.reach_all(1, group(1, 3000)), [[2, 3]]);
        for _ in 0..10 {
            switch.reach(2, mac(1, 0));
            eventually([2], || switch.reach(1, host_mac(2)));
            switch.change(&format!("del {}", host_mac(2)));
            assert_eq!(switch.reach(1, host_mac(2)), [2, 3]);
        }
    });
}

/// The table is nearly full, so that updates write many cells.
#[test]
fn updates_disturb_no_other_address_even_if_the_agent_freezes_halfway() {
    const EACH: usize = 600;
    on_both_hooks(4, "--capacity 1900", |switch| {
        switch.load(group_on(1, EACH, 2).chain(group_on(2, EACH, 3)));
        let look = || {
            assert_eq!(switch.reach_all(1, group(1, EACH)), [[2]]);
            let moving = switch.reach_all(1, group(2, EACH));
            assert!(moving.iter().all(|hosts| *hosts == [3] || *hosts == [4]), "{moving:?}");
        };
        let mut round = 0;
        let churn = || {
            round += 1;
            let visitors = group_on(3 + round % 200, EACH, 4);
            let text = lines(group_on(2, EACH, 3 + usize::from(round % 2)));
            switch.import(&text, "static").success();
            switch.import(&lines(visitors), "dynamic").success();
            switch.change("flush dev p4 dynamic");
            round %= 200;
        };
        let mut rng = fastrand::Rng::with_seed(3);
        meanwhile(churn, || {
            for _ in 0..40 {
                look();
                thread::sleep(Duration::from_micros(rng.u64(..5000)));
                switch.signal(Signal::SIGSTOP);
                look();
                switch.signal(Signal::SIGCONT);
            }
        });
    });
}

/// When it does is for the core's simulation to check.
#[test]
fn a_silent_entry_expires() {
    on_one_hook(Hook::Tc, 3, "--ageing 1", |switch| {
        switch.load([(mac(2, 0), 3)]);
        switch.change(&format!("add {} dev p2 dynamic", mac(1, 0)));
        eventually([2, 3], || switch.reach(1, mac(1, 0)));
        assert_eq!(switch.reach(1, mac(2, 0)), [3]);
    });
}

#[test]
fn the_table_grows_by_learning_and_by_import_without_losing_a_frame() {
    on_both_hooks(4, "--capacity 600", |switch| {
        switch.load(group_on(1, 500, 2));
        let mut sizes = vec![switch.status("table_bytes")];
        meanwhile(
            || assert_eq!(switch.reach_all(1, group(1, 500)), [[2]]),
            || {
                for round in 0..10 {
                    let sources = group(10 + round, 1000);
                    switch.sweep(3, sources.map(|source| Frame::new(mac(1, 0), source)));
                }
                eventually(10_000, || switch.entries("dev p3").len());
                sizes.push(switch.status("table_bytes"));
                switch.load(group_on(2, 70_000, 4));
                sizes.push(switch.status("table_bytes"));
            },
        );
        assert!(sizes.is_sorted_by(|a, b| a < b), "{sizes:?}");
        assert!(switch.status("rebuilds") >= 2);
        assert_eq!(switch.reach_all(1, (10..20).flat_map(|number| group(number, 1000))), [[3]]);
    });
}
