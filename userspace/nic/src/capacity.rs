//! What a NIC was built to do.

/// The parameters and features of a NIC's RTL.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Capacity {
    /// Cells in each of the three arrays.
    pub depth: u32,
    /// The widest cell.
    pub cell_bits: u32,
    /// How many ports it has.
    pub ports: u32,
    pub(crate) patch_cells: u32,
    /// Whether a port may have any number in the table, and may belong to a Linux bridge.
    pub(crate) numbers_ports: bool,
    /// Whether it is `xorfib_switch`, which edits tags and counts for each port.
    pub(crate) is_switch: bool,
}

#[cfg(test)]
impl Capacity {
    pub(crate) const SMALL: Self = Self {
        depth: 8,
        cell_bits: 16,
        ports: 4,
        patch_cells: 2,
        numbers_ports: true,
        is_switch: true,
    };
}
