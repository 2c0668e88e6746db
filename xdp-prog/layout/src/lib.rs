//! The one definition of xorfib's table: what a key is, which cells it reads, how cells are
//! packed and what their XOR means. The library, the eBPF programs and the agent use this code,
//! and the RTL is tested against it.

#![cfg_attr(not(test), no_std)]
#![warn(missing_docs)]

mod code;
mod geometry;
mod hash;
mod key;
mod mac;

pub use code::{Code, MAX_PORTS, PortId};
pub use geometry::Geometry;
pub use hash::Hash;
pub use key::{Key, Vlan};
pub use mac::{Mac, ParseMacError};

/// Changes whenever the same cells would answer differently.
pub const LAYOUT_VERSION: u32 = 1;

/// The most cells that one patch writes. Every back end can apply this many at once.
pub const MAX_PATCH_CELLS: usize = 512;
