//! A switch of four ports, to which the kernel's test runs feed frames.

use aya::programs::{TestRun, TestRunOptions};
use xorfib::Config;
use xorfib_abi::{Counter, Counter::*, Membership, Port, query};
use xorfib_datapath::{Maps, Mode, Table};
use xorfib_layout::{Code, Key, Mac, PortId};
use xorfib_testbed::{Frame, Namespace};

pub const XDP_DROP: u32 = 1;
pub const XDP_PASS: u32 = 2;
pub const XDP_REDIRECT: u32 = 4;
pub const TC_PASS: u32 = u32::MAX;
pub const TC_DROP: u32 = 2;
pub const TC_REDIRECT: u32 = 7;

/// Frames arrive on port 0. Port 1 is a trunk, 2 is in VLAN 10 alone, and 3 takes no XDP frames.
pub const PORTS: u16 = 4;
pub const PROBED: u64 = 0x20;

/// Hosts 0 to 3 are on the port of their number, in VLANs 1 and 10.
pub fn host(number: u64) -> Mac {
    Mac::from_u64(0x0200_0000_0100 + number)
}

/// An address that 802.1D keeps on its link.
pub fn reserved(last: u64) -> Mac {
    Mac::from_u64(0x0180_c200_0000 + last)
}

pub fn to(destination: Mac) -> Frame {
    Frame::new(destination, host(0))
}

/// What becomes of a frame: the verdicts of XDP and tc, and what is counted on which port.
#[derive(Clone)]
pub struct Fate(pub u32, pub u32, pub Vec<(u16, Counter)>);

impl Fate {
    pub fn forwarded(port: u16) -> Self {
        Self(XDP_REDIRECT, TC_REDIRECT, vec![(0, Forwarded), (port, Sent)])
    }

    /// A test run's frame has a socket, so every port gets a copy.
    pub fn flooded(ports: &[u16]) -> Self {
        let copies = ports.iter().map(|&port| (port, Sent));
        Self(XDP_PASS, TC_DROP, [(0, Flooded)].into_iter().chain(copies).collect())
    }

    pub fn dropped(reason: Counter) -> Self {
        Self(XDP_DROP, TC_DROP, vec![(0, reason)])
    }

    pub fn passed() -> Self {
        Self(XDP_PASS, TC_PASS, vec![(0, Passed)])
    }

    /// XDP leaves the frame to tc.
    pub fn by_tc(self) -> Self {
        Self(XDP_PASS, self.1, self.2)
    }

    pub fn reported(mut self) -> Self {
        self.2.insert(1, (0, Reported));
        self
    }
}

pub struct Fixture {
    pub maps: Maps,
    pub cells: xorfib::Table<Key>,
    pub table: Table,
    pub namespace: Namespace,
}

impl Fixture {
    pub fn new(vlan_aware: bool, bits: u32) -> Option<Self> {
        Self::with_mode(Mode { vlan_aware, ..Mode::default() }, bits)
    }

    pub fn with_mode(mode: Mode, bits: u32) -> Option<Self> {
        let namespace = xorfib_tests::namespace()?;
        let maps = Maps::new(mode, None).unwrap();
        for number in 0..PORTS {
            let (id, name) = (PortId(number), format!("p{number}"));
            let (mut netlink, peer) = (namespace.netlink().unwrap(), format!("h{number}"));
            netlink.add_veth(&name, &peer, None).unwrap();
            for end in [&peer, &name] {
                netlink.set_up(namespace.link(end).unwrap().index, true).unwrap();
            }
            namespace.await_carrier(&name).unwrap();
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

    /// Turns flags of a port on, and others off.
    pub fn change(&self, port: u16, on: u16, off: u16) {
        let word = self.maps.port(PortId(port)).0;
        self.maps.set_port(PortId(port), Port(word & !u64::from(off) | u64::from(on)));
    }

    /// Asserts the frame's fate under both hooks, and that its bytes stay as they are.
    #[track_caller]
    pub fn expect(&self, name: &str, frame: Frame, Fate(xdp, tc, counted): Fate) {
        let frame = frame.build();
        let mut by_xdp = counted.clone();
        by_xdp.retain(|&(_, counter)| xdp != XDP_PASS || counter == Reported);
        assert_eq!(self.run(true, &frame), (xdp, frame.clone(), by_xdp), "XDP: {name}");
        assert_eq!(self.run(false, &frame), (tc, frame, counted), "tc: {name}");
    }

    /// Gives tc the frame many times, and leaves the counters as they then are.
    pub fn repeat(&self, frame: Frame, repeat: u32) {
        let frame = frame.build();
        let options = TestRunOptions { data_in: Some(&frame), repeat, ..TestRunOptions::new() };
        self.namespace.run(|| anyhow::Ok(self.table.tc()?.test_run(options)?)).unwrap();
    }

    /// The verdict, the frame afterwards, and what was counted on which port.
    pub fn run(&self, xdp: bool, frame: &[u8]) -> (u32, Vec<u8>, Vec<(u16, Counter)>) {
        let mut out = vec![0; 10_000];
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
                Forwarded,
                Flooded,
                Passed,
                Malformed,
                BadSource,
                BadVlan,
                Filtered,
                Sent,
                TooBig,
                Reported,
                Isolated,
                SendFailed,
                Storm,
                Locked,
                Blocked,
                ExcessBpdus,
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
