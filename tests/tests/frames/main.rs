//! The shipped object, run by the kernel on tables of frames.

mod fixture;
mod ports;
mod protection;

use aya::programs::{TestRun, TestRunOptions};
use fixture::*;
use xorfib::Config;
use xorfib_abi::{Counter::*, query, redo};
use xorfib_datapath::Table;
use xorfib_layout::{Code, Key, Mac, PortId};
use xorfib_testbed::Frame;

#[test]
fn each_frame_gets_its_verdict_under_both_hooks_at_every_width() {
    let from = |source| Frame::new(host(1), source);
    let (hit, flood) = (Fate::forwarded, Fate::flooded(&[1, 2, 3]));
    let too_big = Fate(XDP_PASS, TC_DROP, vec![(0, Forwarded), (1, TooBig)]);
    let cases = [
        ("known", to(host(1)), hit(1)),
        ("tagged", to(host(2)).tag(77), hit(2)),
        ("to a port without XDP", to(host(3)), hit(3).by_tc()),
        ("as long as the MTU allows", to(host(1)).length(1518), hit(1)),
        ("longer", to(host(1)).length(1519), too_big),
        ("to its own port", to(host(0)), Fate::dropped(Filtered)),
        ("unknown", to(host(9)), flood.clone()),
        ("broadcast", to(Mac::BROADCAST), flood.clone()),
        ("spanning tree", to(reserved(0)), flood.clone()),
        ("pause", to(reserved(1)), Fate::dropped(Filtered)),
        ("LLDP", to(reserved(0xe)), Fate::passed()),
        ("past the reserved ones", to(reserved(0x10)), flood),
        ("from a new source", from(host(9)), hit(1).reported()),
        ("from a moved source", from(host(2)), hit(1).reported()),
        ("from a probed source", from(host(PROBED)), hit(1).reported()),
        ("from a group", from(Mac::BROADCAST), Fate::dropped(BadSource)),
        ("from zero", from(Mac::from_u64(0)), Fate::dropped(BadSource)),
    ];
    for bits in [8, 16, 32] {
        let Some(fixture) = Fixture::new(false, bits) else { return };
        for (name, frame, fate) in cases.clone() {
            fixture.expect(&format!("{name}, {bits} bits"), frame, fate);
        }
    }
}

#[test]
fn xdp_adds_keeps_and_strips_tags() {
    let Some(fixture) = Fixture::new(true, 32) else { return };
    for (to, tag, outcome) in [
        (1, None, Ok(Some(1))),
        (1, Some(0xa000), Ok(Some(0xa001))),
        (1, Some(0x600a), Ok(Some(0x600a))),
        (2, Some(10), Ok(None)),
        (1, Some(11), Err(BadVlan)),
        (1, Some(4095), Err(BadVlan)),
    ] {
        let bare = Frame::new(host(to), host(0)).build();
        let with = |tag: Option<u16>| {
            tag.map_or(bare.clone(), |tag| xorfib_testbed::with_tag(&bare, 0x8100, tag))
        };
        let expected = match outcome {
            Ok(out) => (XDP_REDIRECT, with(out), vec![(0, Forwarded), (to as u16, Sent)]),
            Err(reason) => (XDP_DROP, with(tag), vec![(0, reason)]),
        };
        assert_eq!(fixture.run(true, &with(tag)), expected, "{tag:?} to host {to}");
    }
    // Host 2's port is not in VLAN 1, so its entry there is no hit.
    assert_eq!(fixture.run(true, &Frame::new(host(2), host(0)).build()).0, XDP_PASS);
    let cut = &Frame::new(host(1), host(0)).tag(10).build()[..16];
    assert_eq!(fixture.run(true, cut), (XDP_DROP, cut.to_vec(), vec![(0, Malformed)]));
}

#[test]
fn a_chatty_new_source_is_reported_once_in_a_while() {
    let Some(fixture) = Fixture::new(false, 32) else { return };
    let frame = Frame::new(host(1), host(9)).build();
    let options = TestRunOptions { data_in: Some(&frame), repeat: 10_000, ..TestRunOptions::new() };
    fixture.namespace.run(|| anyhow::Ok(fixture.table.xdp()?.test_run(options)?)).unwrap();
    let reports: Vec<_> =
        fixture.maps.reports().unwrap().map(|report| (report.key, report.port)).collect();
    assert!((1..100).contains(&reports.len()), "{} reports", reports.len());
    assert!(reports.iter().all(|&report| report == (Key::new(host(9), None), 0)));
}

/// A fingerprint mixes a key with the time, and both count upwards.
#[test]
fn sequential_sources_that_move_are_all_reported_as_time_passes() {
    let Some(fixture) = Fixture::new(false, 32) else { return };
    let elsewhere =
        (0x100..0x200).map(|number| (Key::new(host(number), None), Code::new(PortId(2), false).0));
    let cells = xorfib::Table::build(Config::new(0x100, 32), elsewhere).unwrap();
    let table =
        Table::load(&fixture.maps, cells.values().geometry(), cells.values().as_bytes()).unwrap();
    let mut reports = fixture.maps.reports().unwrap();
    for turn in 0..8 {
        for number in (0x100 + turn..0x200).step_by(8) {
            let frame = Frame::new(host(1), host(number)).build();
            let options = TestRunOptions { data_in: Some(&frame), ..TestRunOptions::new() };
            fixture.namespace.run(|| anyhow::Ok(table.tc()?.test_run(options)?)).unwrap();
        }
        assert_eq!(reports.by_ref().count(), 32, "turn {turn}");
        std::thread::sleep(std::time::Duration::from_millis(17));
    }
}

/// Makes only the first few stores, as an agent that is then killed.
struct Doomed<'a, W>(&'a mut W, usize);

impl<W> Doomed<'_, W> {
    fn lives(&mut self) -> bool {
        self.1.checked_sub(1).inspect(|&left| self.1 = left).is_some()
    }
}

impl<W: redo::Writer> redo::Writer for Doomed<'_, W> {
    fn set_word(&mut self, index: usize, value: u64) {
        if self.lives() {
            self.0.set_word(index, value);
        }
    }

    fn set_cell(&mut self, index: u32, value: u32) {
        if self.lives() {
            self.0.set_cell(index, value);
        }
    }
}

#[test]
fn the_program_reads_rightly_wherever_a_patch_stops() {
    for bits in [8, 16, 32] {
        let Some(Fixture { maps, mut cells, namespace, .. }) = Fixture::new(false, bits) else {
            return;
        };
        maps.unbind(PortId(0), query::IFINDEX).unwrap();
        let code = |port| Code::new(PortId(port), false).0;
        let keys: Vec<_> = (100..210).map(|number| Key::new(host(number), None)).collect();
        keys.iter().for_each(|&key| _ = cells.insert(key, code(1)).unwrap());
        // The key whose move disturbs the most others.
        let patch_of = |key| cells.clone().insert(key, code(2)).unwrap().cells().to_vec();
        let moved = *keys.iter().max_by_key(|&&key| patch_of(key).len()).unwrap();
        let values = cells.values();
        let writes: Vec<_> = patch_of(moved)
            .into_iter()
            .map(|cell| (cell, values.cell(cell) ^ code(1) ^ code(2)))
            .collect();
        assert!(writes.len() > 2);
        let mut table = Table::load(&maps, values.geometry(), values.as_bytes()).unwrap();
        let stores_to_begin = writes.len() + 2;
        for stores in 0..=2 * writes.len() + 3 {
            redo::publish(&mut Doomed(table.memory(), stores), &mut 0, &writes);
            let port =
                |&key| Some(PortId(if key == moved && stores >= stores_to_begin { 2 } else { 1 }));
            let answers = namespace.run(|| table.ask(&keys)).unwrap();
            assert_eq!(answers, keys.iter().map(port).collect::<Vec<_>>(), "after {stores} stores");
        }
    }
}
