//! The switch under a virtual clock.

use xorfib_layout::{Key, Mac, PortId, Vlan};
use xorfib_switch::{
    Config, Cursor, Kind, Millis, PortSettings, Replay, Sighting, Snapshot, Switch, Vlans,
};

const A: PortId = PortId(0);
const B: PortId = PortId(1);
const CONFIG: Config = Config { vlan_aware: false, ageing: 0, max_entries: 1000, expires: true };

fn key(number: u64) -> Key {
    Key::new(Mac::from_u64(0x0200_0000_0000 + number), None)
}

fn switch(config: Config) -> Switch {
    let mut switch = Switch::new(config, 0).unwrap();
    for id in [A, B] {
        switch.set_port(id, PortSettings::default());
    }
    rebuild(&mut switch, 1000);
    switch
}

fn rebuild(switch: &mut Switch, capacity: usize) {
    let mut snapshot = Snapshot::default();
    while switch.fdb.copy(&mut snapshot) {}
    switch.fdb.stage(snapshot.build(xorfib::Config::new(capacity, 16), 64).unwrap().0);
    assert_eq!(switch.fdb.replay(), Replay::Done);
    switch.fdb.end_rebuild();
}

fn sweep(switch: &mut Switch, now: Millis, heard_until: Millis) {
    while switch.step(now, heard_until) {}
}

fn run(switch: &mut Switch, times: std::ops::Range<Millis>) {
    times.step_by(25).for_each(|now| sweep(switch, now, now));
}

#[test]
fn an_entry_expires_within_the_promised_window() {
    for ageing in [1000, 2000, 10_000, 300_000] {
        let mut rng = fastrand::Rng::with_seed(ageing);
        let mut switch = switch(Config { ageing, ..CONFIG });
        let interval = switch.step_interval();
        let mut last_frame = [None; 200];
        let mut expired = 0;
        for now in (0..ageing * 12).step_by(interval as usize) {
            for (number, last) in (0..).zip(&mut last_frame) {
                if rng.u64(..ageing / interval) == 0 {
                    *last = Some(now);
                    // The data path reports only unknown and probed sources.
                    if switch.get(key(number)).is_none_or(|entry| entry.probed) {
                        switch.see(key(number), A, now);
                    }
                }
            }
            sweep(&mut switch, now, now);
            for (number, last) in (0..).zip(&mut last_frame) {
                let Some(age) = last.map(|last| now - last) else { continue };
                if switch.get(key(number)).is_some() {
                    assert!(age < ageing * 5 / 4 + 1000, "late: {age} of {ageing}");
                } else {
                    assert!(age >= ageing, "early: {age} of {ageing}");
                    (*last, expired) = (None, expired + 1);
                }
            }
        }
        assert!(expired > 100);
    }
}

#[test]
fn lost_reports_put_off_expiry_on_their_port_alone() {
    let mut switch = switch(Config { ageing: 2000, ..CONFIG });
    switch.see(key(1), A, 0);
    switch.see(key(2), B, 0);
    run(&mut switch, 0..1500);
    switch.postpone(A, 1500);
    run(&mut switch, 1500..3500);
    assert!(switch.get(key(1)).is_some() && switch.get(key(2)).is_none());
    run(&mut switch, 3500..3700);
    assert!(switch.fdb.is_empty());
}

#[test]
fn nothing_expires_while_reports_wait() {
    let mut switch = switch(Config { ageing: 1000, ..CONFIG });
    switch.see(key(1), A, 0);
    (0..5000).step_by(25).for_each(|now| sweep(&mut switch, now, now.min(900)));
    assert_eq!(switch.fdb.len(), 1);
}

#[test]
fn a_dynamic_entry_follows_its_host_and_a_static_one_stays() {
    let mut switch = switch(CONFIG);
    switch.set(key(2), A, Kind::Static, 0);
    assert_eq!(switch.see(key(2), B, 0), Sighting::Ignored);
    assert_eq!(switch.see(key(1), A, 0), Sighting::Learned);
    assert_eq!(switch.see(key(1), B, 10), Sighting::Moved { from: A, flapping: false });
    assert_eq!(switch.see(key(1), A, 20), Sighting::Moved { from: B, flapping: true });
    assert_eq!(switch.see(key(1), B, 5000), Sighting::Moved { from: A, flapping: false });
    let ports: Vec<_> =
        switch.take_changes().iter().map(|change| change.after.unwrap().port).collect();
    assert_eq!(ports, [A, A, B, A, B]);
}

#[test]
fn limits_stop_learning_until_there_is_room() {
    let mut switch = switch(Config { max_entries: 3, ..CONFIG });
    switch.set_port(A, PortSettings { max_learned: 2, ..PortSettings::default() });
    let outcomes = [(1, A), (2, A), (3, A), (4, B), (5, B), (4, A), (1, B)]
        .map(|(number, port)| switch.see(key(number), port, 0));
    let moved = Sighting::Moved { from: A, flapping: false };
    let (learned, refused) = (Sighting::Learned, Sighting::Refused);
    assert_eq!(outcomes, [learned, learned, refused, learned, refused, refused, moved]);
    assert_eq!(switch.take_changed_ports(), [A, B]);
    switch.remove(key(4));
    assert_eq!(switch.take_changed_ports(), [A, B]);
    assert_eq!(switch.see(key(3), A, 0), learned);
}

#[test]
fn a_flush_removes_only_what_was_learned_before_it() {
    let mut switch = switch(CONFIG);
    switch.set(key(1), A, Kind::Static, 0);
    switch.see(key(2), A, 0);
    switch.see(key(3), B, 0);
    switch.flush(A);
    switch.see(key(5), A, 0);
    sweep(&mut switch, 0, 0);
    let left: Vec<_> = (1..=5).filter(|&number| switch.get(key(number)).is_some()).collect();
    assert_eq!(left, [1, 3, 5]);
}

#[test]
fn leaving_a_vlan_flushes_what_was_learned_in_it() {
    let mut switch = switch(Config { vlan_aware: true, ..CONFIG });
    let tagged = |number| Key::new(key(number).mac(), Some(Vlan::DEFAULT));
    assert_eq!(switch.see(key(1), A, 0), Sighting::Ignored);
    assert_eq!(switch.see(tagged(1), A, 0), Sighting::Learned);
    switch.set(tagged(2), A, Kind::Static, 0);
    switch.set_port(A, PortSettings { vlans: Vlans::NONE, ..PortSettings::default() });
    sweep(&mut switch, 1, 1);
    assert!(switch.get(tagged(1)).is_none() && switch.get(tagged(2)).is_some());
}

#[test]
fn a_switch_that_expires_nothing_still_probes() {
    let mut switch = switch(Config { ageing: 1000, expires: false, ..CONFIG });
    switch.set(key(1), A, Kind::Dynamic, 0);
    run(&mut switch, 0..5000);
    assert!(switch.get(key(1)).unwrap().probed);
    assert_eq!(switch.see(key(1), A, 5000), Sighting::Refreshed);
    assert!(!switch.get(key(1)).unwrap().probed);
}

#[test]
fn a_walk_misses_nothing_while_entries_go_and_tables_are_rebuilt() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..20 {
        let mut switch = switch(CONFIG);
        // More than the table takes, so that some wait.
        (0..1500).for_each(|number| switch.set(key(number), A, Kind::Static, 0));
        let (mut cursor, mut seen) = (Cursor::default(), std::collections::HashSet::new());
        while switch.fdb.walk(&mut cursor, 50, |key, _| _ = seen.insert(key)) {
            (0..20).for_each(|_| switch.remove(key(random.u64(..1500))));
            if random.u8(..40) == 0 {
                rebuild(&mut switch, 1500);
            }
        }
        assert!((0..1500).map(key).all(|key| switch.get(key).is_none() || seen.contains(&key)));
    }
}
