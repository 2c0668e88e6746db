//! A switch that owns its ports.

mod model;
mod scenario;
mod world;

use std::collections::BTreeMap;

use xorfib_protocol::{Request, Row, State};

use crate::{
    key,
    machine::Machine,
    weather::{Defect, Weather},
};
use model::Effect;
use scenario::Scenario;
use world::name;

const CRASHING: Weather = Weather { crashes: 0.7, build_time: 100, ..Weather::STORMY };

fn add_port(ifindex: u32) -> Request {
    Request::AddPort { name: name(ifindex), hook: None, transient: false }
}

#[test]
fn in_calm_weather_entries_expire_never_early_and_not_much_late() {
    for (seed, ageing) in (0..).zip([1000, 2000, 8000, 30_000]) {
        let coverage = Scenario::run(seed, Weather { ageing, ..Weather::CALM }, 3000);
        assert!(coverage.expiries > 100 && coverage.rebuilds > 0, "{coverage:?}");
    }
}

#[test]
fn the_promises_hold_through_failed_updates_slow_builds_full_disks_and_lost_reports() {
    for seed in 0..10 {
        let coverage = Scenario::run(seed, Weather::STORMY, 3000);
        let troubles = [
            coverage.failed_updates,
            coverage.failed_rebuilds,
            coverage.failed_writes,
            coverage.lost_reports,
            coverage.expiries,
        ];
        assert!(!troubles.contains(&0), "{coverage:?}");
    }
}

#[test]
fn the_promises_hold_through_10000_crashes() {
    let (mut seeds, mut crashes, mut torn_patches) = (0.., 0, 0);
    while crashes < 10_000 {
        let coverage = Scenario::run(seeds.next().unwrap(), CRASHING, 2000);
        (crashes, torn_patches) =
            (crashes + coverage.crashes, torn_patches + coverage.torn_patches);
    }
    assert!(torn_patches > 1000, "{torn_patches}");
}

#[test]
fn narrow_cells_mistake_strangers_at_the_rate_that_status_shows() {
    let mut scenario = Scenario::new(0, Weather { cell_bits: 8, ..Weather::CALM });
    let (mut hits, mut expected) = (0.0, 0.0);
    for round in 1..=200 {
        (0..5).for_each(|_| scenario.step());
        let machine = &mut scenario.machine;
        expected += 1000.0 * machine.agent().core.false_hit_rate();
        let table = machine.host.attached[&1].borrow();
        hits += (0..1000).filter_map(|it| table.exit(key(round * 1000 + it))).count() as f64;
    }
    assert!((hits / expected - 1.0).abs() < 0.05, "promise 1: {hits} hits, not {expected}");
}

#[test]
fn a_failed_compaction_is_reported_and_tried_less_and_less_often() {
    let weather = Weather { ageing: 0, ..Weather::CALM };
    let mut machine = Machine::own(0, weather, 2, 0);
    machine.world.disk.nearly_full = true;
    machine.world.disk.compactions.clear();
    let row = |index| Row { key: key(index).0, port: 0, state: State::Static, line: 0 };
    for _ in 0..200 {
        let request = Request::Import { ports: vec![name(1)], rows: 400 };
        machine.command(request, (0..400).map(row).collect(), Effect::Set(BTreeMap::new()));
        machine.run(50);
        assert!(matches!(machine.world.reply, Some(Ok(_))), "{:?}", machine.world.reply);
    }
    machine.run(300_000);
    let times = &machine.world.disk.compactions;
    let waits: Vec<_> = times.windows(2).map(|pair| (pair[1] - pair[0]) / 1000).collect();
    assert_eq!(waits, [5, 10, 20, 40, 80]);
    let warnings = machine.agent().core.warnings();
    assert_eq!(warnings, ["the store cannot be compacted: the disk is full"]);

    machine.world.disk.nearly_full = false;
    machine.run(600_000);
    assert_eq!(machine.agent().core.warnings(), [""; 0]);
    machine.restart();
    assert_eq!(machine.agent().core.state.switch.fdb.len(), 400);
}

#[test]
fn a_port_add_that_fails_evicts_no_absent_port() {
    // Cells of 8 bits can name 64 ports.
    let mut machine = Machine::own(0, Weather { cell_bits: 8, ..Weather::CALM }, 64, 0);
    machine.world.links.remove(&7);
    machine.notice(7);
    for full in [true, false] {
        machine.world.disk.full = full;
        machine.command(add_port(65), Vec::new(), Effect::Set(BTreeMap::new()));
        machine.run(1000);
        assert_eq!(machine.world.reply.take().unwrap().is_err(), full);
        let ports = &machine.agent().core.state.ports;
        assert_eq!([7, 65].map(|it| ports.find(&name(it)).is_ok()), [full, !full]);
        assert_eq!(machine.host.attached.contains_key(&65), !full);
    }
}

#[test]
fn the_nics_lease_ends_while_the_agent_hangs() {
    let mut machine = Machine::own(0, Weather::CALM, 2, 0);
    let maps = machine.agent().maps();
    for _ in 0..100 {
        machine.run(100);
        assert!(maps.borrow().lease > machine.host.now);
    }
    machine.agent().stalled_until = machine.host.now + 60_000;
    machine.run(3000);
    assert!(maps.borrow().lease <= machine.host.now);
}

/// Each planted defect must break the promise that is named.
mod defects {
    use super::*;

    fn run(weather: Weather, defect: Defect) {
        (0..10).for_each(|seed| _ = Scenario::run(seed, weather.with(defect), 2000));
    }

    #[test]
    #[should_panic(expected = "promise 3")]
    fn a_half_written_patch_is_read() {
        run(Weather { cell_bits: 16, ..CRASHING }, Defect::NoRedo);
    }

    #[test]
    #[should_panic(expected = "promise")]
    fn a_new_table_lacks_the_latest_changes() {
        run(Weather::STORMY, Defect::NoReplay);
    }

    #[test]
    #[should_panic(expected = "promise 2")]
    fn a_deleted_address_is_not_reported() {
        run(Weather::CALM, Defect::NoForgetting);
    }

    #[test]
    #[should_panic(expected = "4:")]
    fn lost_reports_are_taken_for_silence() {
        run(Weather { queue: 4, ageing: 2000, ..Weather::CALM }, Defect::SilentLoss);
    }

    #[test]
    #[should_panic(expected = "is still there")]
    fn entries_never_expire() {
        run(Weather::CALM, Defect::NeverHeard);
    }

    #[test]
    #[should_panic(expected = "promise 5")]
    fn a_command_is_not_stored() {
        run(CRASHING, Defect::LostEdits);
    }

    #[test]
    #[should_panic(expected = "promise 5")]
    fn what_is_learned_is_not_stored() {
        run(Weather::STORMY, Defect::LostLearning);
    }
}
