//! What a mirror tells its owner.

use xorfib_layout::{Key, PortId};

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
}

/// How a mirror is doing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Status {
    /// Whether everything handed over so far is in the NIC, and the NIC is serving it.
    pub in_sync: bool,
    /// What keeps the NIC from catching up, if it is more than time.
    pub problem: Option<String>,
    /// Whole tables written to the NIC.
    pub loads: u64,
    /// What the NIC has counted while this mirror was in touch with it.
    pub counters: Counters,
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

impl Counters {
    /// Adds what the NIC's wrapping counters gained between two readings.
    pub(crate) fn advance(&mut self, before: [u32; 6], after: [u32; 6]) {
        let Self { bypassed, forwarded, flooded, dropped, local, reports_lost } = self;
        let totals = [bypassed, forwarded, flooded, dropped, local, reports_lost];
        for (total, (before, after)) in totals.into_iter().zip(before.into_iter().zip(after)) {
            *total += u64::from(after.wrapping_sub(before));
        }
    }
}
