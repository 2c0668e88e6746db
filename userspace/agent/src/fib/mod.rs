//! The forwarding table: the switch's changes go in, and patches reach the back ends.

mod generation;
pub mod rebuild;
mod sizing;

use std::sync::Arc;

use anyhow::Result;
use xorfib_datapath::{Maps, Trace};
use xorfib_layout::{Code, Key};
use xorfib_nic::Mirror;
use xorfib_switch::{Change, Entry, Kind, Millis, SHARDS, Switch};

use crate::process::now;
use generation::Generation;
pub use sizing::Sizing;

/// How many changes ahead the table's memory is fetched.
const PREFETCH: usize = 8;
/// A table that fills its last third in this time is in a burst, which outruns mere doubling.
const BURST: Millis = 250;
/// A table that grew for a burst waits this long for the rest of it.
const SHRINK_AFTER: Millis = 5000;

pub struct Fib {
    pub maps: Arc<Maps>,
    pub mirror: Option<Arc<Mirror>>,
    pub sizing: Sizing,
    pub rebuilds: u64,
    /// Why the last rebuild failed, until one succeeds.
    pub problem: Option<String>,
    current: Generation,
    trace: Option<Trace>,
    /// While another table is being built, the changes that it may lack.
    missed: Option<Vec<(Key, Option<Code>)>>,
    /// Some change is in no table yet.
    behind: bool,
    /// One of those was a probe, so silence proves nothing.
    deaf: bool,
    bulk: Bulk,
    swapped_at: Millis,
    /// When an update last found the table under two thirds full.
    roomy_at: Millis,
}

/// Many changes are made faster by building a table than by patching one.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Bulk {
    None,
    /// The changes are still coming, so a rebuild would be wasted.
    Open,
    Closed,
}

impl Fib {
    /// A table of the switch's entries, loaded but attached nowhere.
    pub fn new(maps: Maps, sizing: Sizing, switch: &Switch) -> Result<Self> {
        let entries = (0..SHARDS).flat_map(|shard| codes(switch, shard, sizing)).collect();
        let current = Generation::build(&maps, sizing, sizing.snug(switch.len()), entries)?;
        let mut fib = Self {
            maps: Arc::new(maps),
            mirror: None,
            sizing,
            rebuilds: 0,
            problem: None,
            current,
            trace: None,
            missed: None,
            behind: false,
            deaf: false,
            bulk: Bulk::None,
            swapped_at: 0,
            roomy_at: 0,
        };
        fib.introduce();
        Ok(fib)
    }

    pub fn set_mirror(&mut self, mirror: Mirror) {
        mirror.set_vlan_aware(self.maps.mode().vlan_aware);
        self.mirror = Some(Arc::new(mirror));
        self.introduce();
    }

    /// Tells the mirror and the trace of a new table.
    fn introduce(&mut self) {
        if let Some(mirror) = &self.mirror {
            let values = self.current.table.values();
            mirror.load(values.geometry(), values.as_bytes());
        }
        if let Some(trace) =
            self.maps.mode().trace.then(|| self.current.kernel.trace().ok()).flatten()
        {
            self.trace = Some(trace);
        }
    }

    pub fn kernel(&self) -> &xorfib_datapath::Table {
        &self.current.kernel
    }

    pub fn kernel_mut(&mut self) -> &mut xorfib_datapath::Table {
        &mut self.current.kernel
    }

    pub fn capacity(&self) -> usize {
        self.current.table.capacity()
    }

    /// Patches the back ends. What finds no room is left to the next rebuild.
    pub fn apply(&mut self, changes: &[Change]) {
        self.note(changes);
        if !changes.is_empty() && self.current.table.len() < self.capacity() / 3 * 2 {
            self.roomy_at = now();
        }
        let mirror = self.mirror.as_deref();
        for (index, change) in changes.iter().enumerate() {
            if let Some(later) = changes.get(index + PREFETCH) {
                self.current.table.prefetch(&later.key);
            }
            if !self.current.set(
                change.key,
                change.after.map(|entry| code(entry, self.sizing)),
                mirror,
            ) {
                self.behind = true;
                // A key that is in no table is reported with every frame anyway.
                self.deaf |= self.current.table.get(&change.key).is_some();
            }
        }
        self.current.flush(mirror);
    }

    /// Leaves the changes to the next rebuild.
    pub fn defer(&mut self, changes: &[Change]) {
        self.note(changes);
        self.behind |= !changes.is_empty();
    }

    fn note(&mut self, changes: &[Change]) {
        if let Some(missed) = &mut self.missed {
            missed.extend(
                changes
                    .iter()
                    .map(|change| (change.key, change.after.map(|entry| code(entry, self.sizing)))),
            );
        }
    }

    /// Whether this many changes are better deferred. If so, no rebuild starts before
    /// [`Self::end_bulk`].
    pub fn begin_bulk(&mut self, changes: usize, entries: usize) -> bool {
        let outgrown = entries + changes > self.capacity();
        let worth_it = changes >= if outgrown { 256 } else { (entries / 4).max(4096) };
        if worth_it {
            self.bulk = Bulk::Open;
        }
        worth_it
    }

    pub fn end_bulk(&mut self) {
        self.bulk = if self.behind { Bulk::Closed } else { Bulk::None };
    }

    pub fn is_behind(&self) -> bool {
        self.behind
    }

    pub fn is_deaf(&self) -> bool {
        self.deaf
    }

    /// The capacity of the table to build now, if one is due.
    pub fn due(&self, entries: usize) -> Option<usize> {
        let (capacity, sizing) = (self.capacity(), self.sizing);
        let suits = sizing.suits(capacity, entries);
        let (now, next) = (now(), sizing.next(capacity, entries, self.current.jammed));
        match self.bulk {
            Bulk::Open => None,
            Bulk::Closed if !suits => Some(sizing.snug(entries)),
            _ if next > capacity && now < self.roomy_at + BURST => Some(sizing.for_burst(next)),
            _ if next < capacity && now < self.swapped_at + SHRINK_AFTER => {
                self.behind.then_some(capacity)
            }
            _ => (self.behind || !suits).then_some(next),
        }
    }

    /// Logs the lines that the programs have traced.
    pub fn flush_trace(&mut self) {
        self.trace.iter_mut().for_each(Trace::flush);
    }
}

/// A bridge's own addresses are certain misses, which go on to the bridge.
fn code(entry: Entry, sizing: Sizing) -> Code {
    match entry.kind {
        Kind::Local => Code::invalid(sizing.cell_bits, 0),
        _ => Code::new(entry.port, entry.probed),
    }
}

fn codes(switch: &Switch, shard: usize, sizing: Sizing) -> impl Iterator<Item = (Key, u32)> {
    switch.shard(shard).map(move |(key, entry)| (key, code(entry, sizing).0))
}
