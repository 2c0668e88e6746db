//! The change that one update makes to the cells.

use crate::Geometry;

/// What an update did to the cells: it XORed one delta into each of a few.
///
/// A copy of the cells stays current if it gets every patch, in order:
///
/// ```
/// use xorfib::{Config, Table, Values};
///
/// let mut table = Table::new(Config::new(100, 12))?;
/// let geometry = table.values().geometry();
/// let mut copy = table.values().as_bytes().to_vec();
///
/// let patch = table.insert(7_u64, 1234)?;
/// for &cell in patch.cells() {
///     let flipped = geometry.read(&copy, cell) ^ patch.delta();
///     geometry.write(&mut copy, cell, flipped);
/// }
///
/// assert_eq!(Values::new(geometry, &copy)?.lookup(&7_u64), 1234);
/// # Ok::<(), xorfib::Error>(())
/// ```
///
/// Between two of those writes other keys read wrong values, so keep readers out meanwhile, or
/// let a [`Replica`](crate::Replica) do it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Patch<'a> {
    cells: &'a [u32],
    delta: u32,
}

impl<'a> Patch<'a> {
    /// Flips `cells` by `delta`, and returns the record of that.
    #[inline(always)]
    pub(crate) fn apply(
        geometry: Geometry,
        bytes: &mut [u8],
        cells: &'a [u32],
        delta: u32,
    ) -> Self {
        for &cell in cells {
            flip(geometry, bytes, cell, delta);
        }
        Self { cells, delta }
    }

    /// Distinct cell indices: at most [`MAX_PATCH_CELLS`](crate::MAX_PATCH_CELLS), and none if
    /// the cells gave the right value already.
    #[inline]
    pub fn cells(&self) -> &'a [u32] {
        if self.delta == 0 { &[] } else { self.cells }
    }

    /// What was XORed into each cell, which is also the key's old lookup XOR its new one.
    #[inline]
    pub fn delta(&self) -> u32 {
        self.delta
    }
}

/// XORs `delta` into one cell.
#[inline(always)]
pub(crate) fn flip(geometry: Geometry, bytes: &mut [u8], cell: u32, delta: u32) {
    let (at, shift) = geometry.locate(cell);
    match bytes[at..].first_chunk_mut() {
        Some(word) => *word = (u64::from_le_bytes(*word) ^ u64::from(delta) << shift).to_le_bytes(),
        None => geometry.write(bytes, cell, geometry.read(bytes, cell) ^ delta),
    }
}
