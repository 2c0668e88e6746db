//! The maps that describe ports, count frames and carry reports.

use std::{
    os::fd::{AsFd, BorrowedFd},
    sync::atomic::{
        AtomicU64,
        Ordering::{Relaxed, Release},
    },
};

use anyhow::{Context, Result};
use aya::maps::{DevMap, Map, MapData, RingBuf};
use aya_obj::{
    generated::bpf_map_type::{BPF_MAP_TYPE_DEVMAP, BPF_MAP_TYPE_RINGBUF},
    maps::bpf_map_def,
};
use xorfib_abi::{Counter, Membership, Port, Report, Slot, state, state::Ingress};
use xorfib_layout::{Key, MAX_PORTS, PortId};

use crate::{
    Pins,
    array::{SharedArray, create, duplicate},
    slots::Value,
};

/// The choices that are fixed when programs are loaded.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Mode {
    pub vlan_aware: bool,
    pub bridged: bool,
    pub trace: bool,
}

/// Everything that the programs use but the table. One thread at a time may change it.
pub struct Maps {
    mode: Mode,
    cpus: usize,
    state: SharedArray,
    vlans: SharedArray,
    counters: SharedArray,
    reports: MapData,
    /// For XDP and for tc.
    devices: [MapData; 2],
}

impl Maps {
    /// New maps with no ports. Counting goes on from the counters in `pins`, if there are any.
    pub fn new(mode: Mode, pins: Option<&Pins>) -> Result<Self> {
        let cpus = aya::util::nr_cpus().map_err(|(_, error)| error).context("cannot count CPUs")?;
        let counter_words = cpus * Counter::WORDS_PER_CPU + Counter::SPARE_WORDS;
        let pinned =
            pins.and_then(|pins| SharedArray::reopen(&pins.map("counters"), counter_words));
        let vlan_words = if mode.vlan_aware { Membership::WORDS } else { 1 };
        let ring = bpf_map_def { max_entries: Report::RING_BYTES, ..Default::default() };
        let max_entries = MAX_PORTS as u32;
        let devices = bpf_map_def { key_size: 4, value_size: 8, max_entries, ..Default::default() };
        Ok(Self {
            mode,
            cpus,
            state: SharedArray::new("xorfib_state", state::WORDS)?,
            vlans: SharedArray::new("xorfib_vlans", vlan_words)?,
            counters: pinned
                .map_or_else(|| SharedArray::new("xorfib_counters", counter_words), Ok)?,
            reports: create("xorfib_reports", BPF_MAP_TYPE_RINGBUF, ring)?,
            devices: [
                create("xorfib_xdp_devs", BPF_MAP_TYPE_DEVMAP, devices)?,
                create("xorfib_tc_devs", BPF_MAP_TYPE_DEVMAP, devices)?,
            ],
        })
    }

    pub fn mode(&self) -> Mode {
        self.mode
    }

    /// The reading end of the report ring. There must be only one.
    pub fn reports(&self) -> Result<Reports> {
        Ok(Reports(RingBuf::try_from(Map::RingBuf(duplicate(&self.reports)?))?))
    }

    /// Ties a port number to an interface, in both directions.
    pub fn bind(&self, id: PortId, ifindex: u32) -> Result<()> {
        let words = self.state.words();
        let free = (0..Ingress::PROBES)
            .map(|probe| &words[Ingress::word(ifindex, probe)])
            .find(|word| word.load(Relaxed) == 0)
            .context("too many ports' interface indices collide with its own")?;
        self.set_device(id, ifindex)?;
        free.store(Ingress::new(ifindex, id).0, Release);
        Ok(())
    }

    /// Undoes [`Self::bind`], and leaves the port dead.
    pub fn unbind(&self, id: PortId, ifindex: u32) -> Result<()> {
        self.set_port(id, Port::default());
        for probe in 0..Ingress::PROBES {
            let word = &self.state.words()[Ingress::word(ifindex, probe)];
            let _ = word.compare_exchange(Ingress::new(ifindex, id).0, 0, Release, Relaxed);
        }
        // Index zero empties the entry: __dev_map_update_elem() in kernel/bpf/devmap.c.
        self.set_device(id, 0)
    }

    fn set_device(&self, id: PortId, ifindex: u32) -> Result<()> {
        self.devices.iter().try_for_each(|devices| {
            let mut devices = DevMap::try_from(Map::DevMap(duplicate(devices)?))?;
            devices.set(id.0.into(), ifindex, None, 0).context("cannot enter it in the device map")
        })
    }

    pub fn set_port(&self, id: PortId, port: Port) {
        let words = self.state.words();
        let ports = &words[state::PORTS..][..MAX_PORTS];
        // Programs read each word on its own, so any order of these stores is a valid state.
        ports[id.index()].store(port.0, Release);
        let last = ports.iter().rposition(|word| Port(word.load(Relaxed)).is(Port::LIVE));
        words[state::PORT_SPAN].store(last.map_or(0, |last| last as u64 + 1), Release);
    }

    /// Sets the port's part in every VLAN. It does nothing on a VLAN-unaware switch.
    pub fn set_vlans(&self, id: PortId, membership: impl Fn(u16) -> Membership) {
        if !self.mode.vlan_aware {
            return;
        }
        for first in (0..4096).step_by(32) {
            let word = (first..first + 32).fold(0, |word, vid| word | membership(vid).pack(vid));
            self.vlans.words()[Membership::word(id, first)].store(word, Release);
        }
    }

    /// Makes the programs report again what they have just reported.
    pub fn forget_reports(&self) {
        self.state.words()[state::EPOCH].fetch_add(1, Release);
    }

    /// Beside a bridge, lets the programs forward until this [`crate::monotonic_ns`].
    pub fn lease(&self, until: u64) {
        self.state.words()[state::LEASE].store(until, Release);
    }

    pub fn counters(&self, id: PortId) -> PortCounters<'_> {
        PortCounters { maps: self, id }
    }

    /// What ports that have left had counted.
    pub fn departed(&self, counter: Counter) -> u64 {
        self.departed_words()[counter as usize].load(Relaxed)
    }

    /// The last of the spare words, which no program reaches.
    fn departed_words(&self) -> &[AtomicU64] {
        let words = self.counters.words();
        &words[words.len() - 2 * Counter::WORDS_PER_PORT..]
    }

    pub(crate) fn named(&self) -> [(&'static str, &MapData); 6] {
        [
            ("state", self.state.data()),
            ("vlans", self.vlans.data()),
            ("counters", self.counters.data()),
            ("reports", &self.reports),
            ("xdp_devices", &self.devices[0]),
            ("tc_devices", &self.devices[1]),
        ]
    }

    /// What the kernel charges for these maps.
    pub fn bytes(&self) -> Result<u64> {
        self.named().into_iter().map(|(_, map)| crate::map_bytes(map.fd())).sum()
    }

    pub(crate) fn slots(&self) -> [(Slot, Value<'_>); 11] {
        [
            (Slot::VlanAware, Value::Number(self.mode.vlan_aware.into())),
            (Slot::Bridged, Value::Number(self.mode.bridged.into())),
            (Slot::Trace, Value::Number(self.mode.trace.into())),
            (Slot::LastCpu, Value::Number(self.cpus as u64 - 1)),
            (Slot::State, Value::Address(self.state.data())),
            (Slot::Vlans, Value::Address(self.vlans.data())),
            (Slot::LastVlanWord, Value::Number(self.vlans.words().len() as u64 - 1)),
            (Slot::Counters, Value::Address(self.counters.data())),
            (Slot::Reports, Value::Map(&self.reports)),
            (Slot::XdpDevices, Value::Map(&self.devices[0])),
            (Slot::TcDevices, Value::Map(&self.devices[1])),
        ]
    }
}

/// One port's counters.
pub struct PortCounters<'a> {
    maps: &'a Maps,
    id: PortId,
}

impl PortCounters<'_> {
    /// The sum over all CPUs.
    pub fn get(&self, counter: Counter) -> u64 {
        let cpus = self.maps.counters.words().chunks_exact(Counter::WORDS_PER_CPU);
        cpus.map(|words| words[counter.word(self.id)].load(Relaxed)).fold(0, u64::wrapping_add)
    }

    /// Moves the counts to [`Maps::departed`], as a new port may take this one's number.
    pub fn retire(&self) {
        let words = self.maps.counters.words();
        for words in words.chunks_exact(Counter::WORDS_PER_CPU) {
            let counts = &words[Counter::Forwarded.word(self.id)..][..Counter::WORDS_PER_PORT];
            for (count, total) in counts.iter().zip(self.maps.departed_words()) {
                total.fetch_add(count.swap(0, Relaxed), Relaxed);
            }
        }
    }
}

/// The reports that the programs have sent, oldest first. Readable when there are any.
pub struct Reports(RingBuf<MapData>);

impl Iterator for Reports {
    type Item = Report;

    fn next(&mut self) -> Option<Report> {
        let item = self.0.next()?;
        let (key, rest) = item.split_first_chunk()?;
        let (port, time) = rest.split_first_chunk()?;
        Some(Report {
            key: Key(u64::from_ne_bytes(*key)),
            port: u32::from_ne_bytes(*port),
            time: u32::from_ne_bytes(*time.first_chunk()?),
        })
    }
}

impl AsFd for Reports {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
