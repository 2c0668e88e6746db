//! The shipped object, run by the kernel on a table of frames.

use aya::programs::{TestRun, TestRunOptions};
use xorfib::Config;
use xorfib_abi::{Counter, Counter::*, Membership, Port, query, redo};
use xorfib_datapath::{Maps, Mode, Table};
use xorfib_layout::{Code, Key, Mac, PortId};
use xorfib_testbed::{Frame, Namespace};

const XDP_DROP: u32 = 1;
const XDP_PASS: u32 = 2;
const XDP_REDIRECT: u32 = 4;
const TC_PASS: u32 = u32::MAX;
const TC_DROP: u32 = 2;
const TC_REDIRECT: u32 = 7;

/// Frames arrive on port 0. Port 1 is a trunk, 2 is in VLAN 10 alone, and 3 takes no XDP frames.
const PORTS: u16 = 4;
const PROBED: u64 = 0x20;

/// Hosts 0 to 3 are on the port of their number, in VLANs 1 and 10.
fn host(number: u64) -> Mac {
    Mac::from_u64(0x0200_0000_0100 + number)
}

struct Fixture {
    maps: Maps,
    cells: xorfib::Table<Key>,
    table: Table,
    namespace: Namespace,
}

impl Fixture {
    fn new(vlan_aware: bool, bits: u32) -> Option<Self> {
        let namespace = xorfib_tests::namespace()?;
        let maps = Maps::new(Mode { vlan_aware, ..Mode::default() }, None).unwrap();
        for number in 0..PORTS {
            let (id, name) = (PortId(number), format!("p{number}"));
            namespace.netlink().unwrap().add_veth(&name, &format!("h{number}"), None).unwrap();
            let ifindex =
                if number == 0 { query::IFINDEX } else { namespace.link(&name).unwrap().index };
            namespace.run(|| maps.bind(id, ifindex)).unwrap();
            let xdp = if number == 3 { 0 } else { Port::XDP_OUT };
            maps.set_port(
                id,
                Port::new(Port::LIVE | Port::UP | Port::LEARN | Port::FLOOD | xdp, 1, 1500),
            );
            maps.set_vlans(id, |vid| match (number, vid) {
                (0, 1) | (2, 10) => Membership::UNTAGGED,
                (0 | 1 | 3, 1 | 10) => Membership::TAGGED,
                _ => Membership::NONE,
            });
        }
        let codes = (0..PORTS).map(|port| (port.into(), Code::new(PortId(port), false)));
        let codes = codes.chain([(PROBED, Code::new(PortId(0), true))]);
        let entries = codes.flat_map(|(number, code)| {
            [0, 1, 10].map(|vid| (Key::with_vid(host(number), vid), code.0))
        });
        let cells = xorfib::Table::build(Config::new(100, bits).seed(1), entries).unwrap();
        let table =
            Table::load(&maps, cells.values().geometry(), cells.values().as_bytes()).unwrap();
        Some(Self { maps, cells, table, namespace })
    }

    /// The verdict, the frame afterwards, and what was counted on which port.
    fn run(&self, xdp: bool, frame: &[u8]) -> (u32, Vec<u8>, Vec<(u16, Counter)>) {
        let mut out = vec![0; 2048];
        let options = TestRunOptions {
            data_in: Some(frame),
            data_out: Some(&mut out),
            ..TestRunOptions::new()
        };
        let run = || {
            anyhow::Ok(if xdp {
                self.table.xdp()?.test_run(options)?
            } else {
                self.table.tc()?.test_run(options)?
            })
        };
        let result = self.namespace.run(run).unwrap();
        out.truncate(result.data_size_out as usize);
        let mut counted = Vec::new();
        for port in 0..PORTS {
            let counters = self.maps.counters(PortId(port));
            let kinds = [
                Forwarded, Flooded, Passed, Malformed, BadSource, BadVlan, Filtered, Sent, TooBig,
                Reported,
            ];
            counted.extend(
                kinds.into_iter().filter(|&kind| counters.get(kind) > 0).map(|kind| (port, kind)),
            );
            counters.retire();
        }
        self.maps.forget_reports();
        (result.return_value, out, counted)
    }
}

#[test]
fn each_frame_gets_its_verdict_under_both_hooks_at_every_width() {
    let to = |destination| Frame::new(destination, host(0));
    let from = |source| Frame::new(host(1), source);
    let reserved = |last: u64| to(Mac::from_u64(0x0180_c200_0000 + last));
    let hit = |port| vec![(0, Forwarded), (port, Sent)];
    let reported = vec![(0, Forwarded), (0, Reported), (1, Sent)];
    // The copies of a flood go to ports that are down, and the frame itself to the last.
    let flood = vec![(0, Flooded), (3, Sent)];
    let cases = [
        ("known", to(host(1)), XDP_REDIRECT, TC_REDIRECT, hit(1)),
        ("tagged", to(host(2)).tag(77), XDP_REDIRECT, TC_REDIRECT, hit(2)),
        ("to a port without XDP", to(host(3)), XDP_PASS, TC_REDIRECT, hit(3)),
        ("as long as the MTU allows", to(host(1)).length(1518), XDP_REDIRECT, TC_REDIRECT, hit(1)),
        ("longer", to(host(1)).length(1519), XDP_PASS, TC_DROP, vec![(0, Forwarded), (1, TooBig)]),
        ("to its own port", to(host(0)), XDP_DROP, TC_DROP, vec![(0, Filtered)]),
        ("unknown", to(host(9)), XDP_PASS, TC_REDIRECT, flood.clone()),
        ("broadcast", to(Mac::BROADCAST), XDP_PASS, TC_REDIRECT, flood.clone()),
        ("spanning tree", reserved(0), XDP_PASS, TC_REDIRECT, flood.clone()),
        ("pause", reserved(1), XDP_DROP, TC_DROP, vec![(0, Filtered)]),
        ("LLDP", reserved(0xe), XDP_PASS, TC_PASS, vec![(0, Passed)]),
        ("past the reserved ones", reserved(0x10), XDP_PASS, TC_REDIRECT, flood),
        ("from a new source", from(host(9)), XDP_REDIRECT, TC_REDIRECT, reported.clone()),
        ("from a moved source", from(host(2)), XDP_REDIRECT, TC_REDIRECT, reported.clone()),
        ("from a probed source", from(host(PROBED)), XDP_REDIRECT, TC_REDIRECT, reported),
        ("from a group", from(Mac::BROADCAST), XDP_DROP, TC_DROP, vec![(0, BadSource)]),
        ("from zero", from(Mac::from_u64(0)), XDP_DROP, TC_DROP, vec![(0, BadSource)]),
    ];
    for bits in [8, 16, 32] {
        let Some(fixture) = Fixture::new(false, bits) else { return };
        for (name, frame, xdp, tc, counted) in &cases {
            let frame = frame.build();
            let by_xdp = if *xdp == XDP_PASS { Vec::new() } else { counted.clone() };
            assert_eq!(
                fixture.run(true, &frame),
                (*xdp, frame.clone(), by_xdp),
                "XDP, {bits} bits: {name}"
            );
            assert_eq!(
                fixture.run(false, &frame),
                (*tc, frame, counted.clone()),
                "tc, {bits} bits: {name}"
            );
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
