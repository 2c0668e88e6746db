//! The memory that the agent and the eBPF programs share, and the rules for using it.
//!
//! Each map is one flat array of 64-bit words, so that the programs address it directly and the
//! agent writes it through `mmap`.

#![cfg_attr(not(test), no_std)]

pub mod bench;
mod counter;
mod port;
pub mod query;
pub mod redo;
mod slot;
pub mod state;

pub use counter::Counter;
pub use port::{Membership, Port};
pub use slot::Slot;

/// The bit that a shim's interface index has beyond its port's. A shim is a Linux bridge with that
/// one port, and the tc program takes the frames that come up through it for the port's.
pub const SHIM_BIT: u32 = 1 << 30;

/// The mark of a BPDU that the tc program has let through for the agent.
pub const BPDU_MARK: u32 = 0x7866_6270;

/// A source that the agent should hear about: new, moved or probed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Report {
    pub key: xorfib_layout::Key,
    pub port: u32,
    /// `CLOCK_MONOTONIC` in units of `1 << TIME_SHIFT` nanoseconds, wrapping.
    pub time: u32,
}

impl Report {
    pub const TIME_SHIFT: u32 = 10;
    /// Room for 87,000 reports.
    pub const RING_BYTES: u32 = 2 << 20;
}
