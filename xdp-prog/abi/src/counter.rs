//! What the programs count, for each CPU and port.

use xorfib_layout::{MAX_PORTS, PortId};

/// Every frame that arrives on a port adds to exactly one of `Forwarded` to `Isolated`, or of
/// `Storm` to `ExcessBpdus`, there. The numbers are part of the pin folder's format.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Counter {
    /// Sent on by a table hit.
    Forwarded,
    Flooded,
    /// Left to the host's stack, or to the bridge.
    Passed,
    /// Too short for its headers.
    Malformed,
    /// From a multicast or all-zero address.
    BadSource,
    /// In a VLAN that the port is not in.
    BadVlan,
    /// To the port that it came from, or a pause frame.
    Filtered,
    /// Between two isolated ports.
    Isolated,
    /// Handed to this port to send.
    Sent,
    /// Larger than this port's MTU allows.
    TooBig,
    /// Refused by this port: no carrier, no device or a full queue.
    SendFailed,
    Reported,
    /// Reports that found no room.
    ReportsLost,
    /// Lookups that gave up because patches kept arriving.
    Unsettled,
    /// Not a count: how much of a crowded ring the port has lately used.
    Share,
    /// Not flooded, as the port was over its storm limit.
    Storm,
    /// From a source that has no entry on this locked port.
    Locked,
    /// From or to a port that spanning tree blocks, or that is dormant.
    Blocked,
    /// BPDUs over the port's limit.
    ExcessBpdus,
}

impl Counter {
    /// Two cache lines.
    pub const WORDS_PER_PORT: usize = 16;
    pub const WORDS_PER_CPU: usize = MAX_PORTS * Self::WORDS_PER_PORT;
    /// After the last CPU's. Linux 6.1 knows a port's number only to the next power of two.
    /// They hold the shared counters, and at their end the counts of ports that have left.
    pub const SPARE_WORDS: usize =
        (MAX_PORTS.next_power_of_two() - MAX_PORTS) * Self::WORDS_PER_PORT;

    pub const SHARED_PER_PORT: usize = 4;

    /// Whether all CPUs add to one word. Such are the drops that found no room in a CPU's words.
    #[inline(always)]
    pub const fn is_shared(self) -> bool {
        self as usize >= Self::WORDS_PER_PORT
    }

    /// A shared counter's place among the spare words.
    #[inline(always)]
    pub const fn shared_word(self, port: PortId) -> usize {
        port.index() * Self::SHARED_PER_PORT + self as usize % Self::SHARED_PER_PORT
    }

    /// Any other's place among one CPU's words.
    #[inline(always)]
    pub const fn word(self, port: PortId) -> usize {
        port.index() * Self::WORDS_PER_PORT + self as usize
    }
}
