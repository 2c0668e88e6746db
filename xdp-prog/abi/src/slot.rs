//! Values that the loader writes into the programs' instructions.
//!
//! A program names a slot by loading the 64-bit immediate [`Slot::marker`], or by doing arithmetic
//! with [`Slot::operand`]. The loader replaces it with a constant, or with a map's address. The
//! verifier then removes the code of features that are off and proves every cell index in bounds,
//! and no frame pays for a map lookup.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u32)]
pub enum Slot {
    Seed,
    /// Cells in each of the three arrays.
    Segment,
    CellBits,
    /// The index of the third array's first cell.
    TwoSegments,
    LastCell,
    /// The bits of a 32-bit word that a cell has.
    CellMask,
    /// How far to shift a cell's index to get its offset in bytes.
    CellShift,
    VlanAware,
    /// Whether a Linux bridge takes every frame that the table does not forward.
    Bridged,
    Trace,
    /// The highest number that a CPU can have.
    LastCpu,
    /// The address of the redo log and the cells: see [`crate::redo`].
    Table,
    /// The address of the words in [`crate::state`].
    State,
    /// The address of the [`crate::Membership`] words.
    Vlans,
    LastVlanWord,
    /// The address of the [`crate::Counter`] words.
    Counters,
    /// The ring buffer of [`crate::Report`]s.
    Reports,
    /// The device map, from port number to interface.
    XdpDevices,
    /// The same for tc. Programs of two types cannot share one: `bpf_prog_map_compatible()`.
    TcDevices,
    /// Whether the agent runs a spanning tree.
    Stp,
    /// A bit for each of the addresses 01:80:c2:00:00:0x that floods instead of ending here.
    GroupMask,
}

impl Slot {
    /// The upper half of every marker, and all but the last byte of every operand.
    pub const MAGIC: u32 = 0x7af1_b500;

    pub const fn operand(self) -> u32 {
        Self::MAGIC | self as u32
    }

    pub const fn marker(self) -> u64 {
        (Self::MAGIC as u64) << 32 | self as u64
    }
}
