//! The cells that a table owns.

use alloc::vec::Vec;

use crate::{Geometry, Patch, Values, stamp::Stamp};

#[derive(Clone)]
pub(crate) struct Cells {
    geometry: Geometry,
    /// Always [`Geometry::byte_len`] of them, which lookups rely on.
    bytes: Vec<u8>,
    pub stamp: Stamp,
}

impl Cells {
    /// Cells that no patch has touched, and that no other table's patches suit.
    pub fn new(geometry: Geometry, bytes: Vec<u8>) -> Self {
        assert_eq!(bytes.len(), geometry.byte_len());
        Self { geometry, bytes, stamp: Stamp::fresh(geometry.seed) }
    }

    #[inline(always)]
    pub fn values(&self) -> Values<'_> {
        Values::trusted(self.geometry, &self.bytes, self.stamp)
    }

    /// Flips `cells` by `delta`, and returns the record of that.
    #[inline(always)]
    pub fn patch<'a>(&mut self, cells: &'a [u32], delta: u32) -> Patch<'a> {
        for &cell in cells {
            flip(self.geometry, &mut self.bytes, cell, delta);
        }
        let patch = Patch { cells, delta, before: self.stamp };
        self.stamp = patch.after();
        patch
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
