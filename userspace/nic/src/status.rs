//! What a mirror tells its owner.

use xorfib_layout::{Key, PortId};

use crate::{Capacity, Error};

/// Something that the NIC saw.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Event {
    /// A frame came from a source that is unknown, has moved or is being probed.
    Seen {
        /// The source.
        key: Key,
        /// Where the frame came in.
        port: PortId,
    },
    /// The NIC may have seen frames that it could not report, so silence proves nothing.
    ReportsLost,
    /// A NIC has come within reach.
    Found(Capacity),
}

/// How a mirror is doing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// Whether everything handed over so far is in the NIC, and the NIC is serving it.
    pub in_sync: bool,
    /// What keeps the NIC from catching up, if it is more than time.
    pub problem: Option<Error>,
    /// Whole tables written to the NIC.
    pub loads: u64,
    /// What the NIC has counted while this mirror was in touch with it.
    pub counters: Counters,
    /// The same for each port of an `xorfib_switch`, up to a quarter of a second old.
    pub ports: Vec<PortCounters>,
}

/// Frames by their marks, and lost reports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Counters {
    /// Left to the host, undecided.
    pub bypassed: u64,
    /// Sent to one port.
    pub forwarded: u64,
    /// Sent to every port of their VLAN.
    pub flooded: u64,
    /// Sent nowhere.
    pub dropped: u64,
    /// Kept on their link.
    pub local: u64,
    /// Reports that found the NIC's queue full.
    pub reports_lost: u64,
}

/// What became of the frames at one port of an `xorfib_switch`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct PortCounters {
    /// Good frames from its wire.
    pub received: u64,
    /// Sent to its wire from another wire.
    pub forwarded: u64,
    /// Given to the host from its wire.
    pub to_host: u64,
    /// Sent to its wire by the host.
    pub from_host: u64,
    /// Hits on it that went to the host, because they were over its MTU.
    pub too_big: u64,
    /// From its wire, and marked bad or longer than a queue.
    pub wire_bad: u64,
    /// The same from the host.
    pub host_bad: u64,
    /// Lost because its wire did not take them fast enough.
    pub wire_full: u64,
    /// Lost because the host did not.
    pub host_full: u64,
}

impl Counters {
    pub(crate) fn advance(&mut self, before: [u32; 6], after: [u32; 6]) {
        let Self { bypassed, forwarded, flooded, dropped, local, reports_lost } = self;
        advance([bypassed, forwarded, flooded, dropped, local, reports_lost], before, after);
    }
}

impl PortCounters {
    pub(crate) fn advance(&mut self, before: [u32; 9], after: [u32; 9]) {
        let totals = [
            &mut self.received,
            &mut self.forwarded,
            &mut self.to_host,
            &mut self.from_host,
            &mut self.too_big,
            &mut self.wire_bad,
            &mut self.host_bad,
            &mut self.wire_full,
            &mut self.host_full,
        ];
        advance(totals, before, after);
    }
}

/// Adds what the NIC's wrapping counters gained between two readings.
fn advance<const N: usize>(totals: [&mut u64; N], before: [u32; N], after: [u32; N]) {
    for (total, (before, after)) in totals.into_iter().zip(before.into_iter().zip(after)) {
        *total += u64::from(after.wrapping_sub(before));
    }
}
