//! The shape of a value table, and how its cells lie in memory.

use crate::Hash;

/// All that a reader needs besides the cells.
///
/// The three arrays lie end to end, so cell `segment + 5` is the sixth of the second array. Cell
/// `i` takes bits `i * bits..(i + 1) * bits` of a little-endian byte string.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Geometry {
    /// The hash seed.
    pub seed: u64,
    /// Cells in each of the three arrays, at most `u32::MAX / 3`.
    pub segment: u32,
    /// Bits in a cell, 1 to 32.
    pub bits: u32,
}

impl Geometry {
    /// Cells in the whole table.
    #[inline(always)]
    pub const fn cell_count(self) -> usize {
        3 * self.segment as usize
    }

    /// Bytes that hold the cells, rounded up to whole 64-bit words.
    pub const fn byte_len(self) -> usize {
        (self.cell_count() * self.bits as usize).div_ceil(64) * 8
    }

    /// The largest value that a cell holds.
    #[inline(always)]
    pub const fn max_value(self) -> u32 {
        u32::MAX >> (32 - self.bits)
    }

    /// The hash of `key` in this table.
    #[inline(always)]
    pub const fn hash(self, key: u64) -> Hash {
        Hash::of(key, self.seed)
    }

    /// The three cells that a key reads, one from each array.
    #[inline(always)]
    pub const fn cells(self, hash: Hash) -> [u32; 3] {
        let [a, b, c] = hash.positions(self.segment);
        [a, self.segment + b, 2 * self.segment + c]
    }

    /// A key's value, given the XOR of its three cells. It is its own inverse.
    #[inline(always)]
    pub const fn decode(self, hash: Hash, xor: u32) -> u32 {
        (xor ^ hash.mask()) & self.max_value()
    }

    /// Cell `index` of the packed `bytes`. Bytes past the end read as zero.
    #[inline]
    pub fn read(self, bytes: &[u8], index: u32) -> u32 {
        let (at, shift) = self.locate(index);
        (window(bytes, at) >> shift) as u32 & self.max_value()
    }

    /// Sets cell `index` of the packed `bytes`. Bytes past the end are not written.
    #[inline]
    pub fn write(self, bytes: &mut [u8], index: u32, value: u32) {
        let (at, shift) = self.locate(index);
        let change = (self.read(bytes, index) ^ value) & self.max_value();
        let change = (u64::from(change) << shift).to_le_bytes();
        for (byte, flip) in bytes.iter_mut().skip(at).zip(change) {
            *byte ^= flip;
        }
    }

    /// The value that the packed `bytes` give `key`.
    #[inline]
    pub fn lookup(self, bytes: &[u8], key: u64) -> u32 {
        let hash = self.hash(key);
        let [a, b, c] = self.cells(hash).map(|cell| self.read(bytes, cell));
        self.decode(hash, a ^ b ^ c)
    }

    /// The byte in which cell `index` starts, and the bit within it.
    #[inline(always)]
    pub const fn locate(self, index: u32) -> (usize, u32) {
        let bit = index as u64 * self.bits as u64;
        ((bit / 8) as usize, (bit % 8) as u32)
    }
}

#[inline]
fn window(bytes: &[u8], at: usize) -> u64 {
    let rest = bytes.get(at..).unwrap_or_default();
    match rest.first_chunk() {
        Some(word) => u64::from_le_bytes(*word),
        None => rest.iter().rev().fold(0, |word, &byte| word << 8 | u64::from(byte)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_of_every_width_keep_their_own_values() {
        for bits in 1..=32 {
            let geometry = Geometry { seed: 0, segment: 7, bits };
            let value = |cell: u32| Hash::of(cell.into(), 1).mask() & geometry.max_value();
            let mut bytes = vec![0xff; geometry.byte_len()];
            for cell in 0..21 {
                geometry.write(&mut bytes, cell, value(cell));
            }
            for cell in 0..21 {
                assert_eq!(geometry.read(&bytes, cell), value(cell), "{bits} bits");
            }
        }
    }

    #[test]
    fn whole_byte_cells_are_little_endian_integers() {
        let geometry = Geometry { seed: 0, segment: 1, bits: 16 };
        assert_eq!(geometry.read(&[0, 0, 0x34, 0x12, 0, 0, 0, 0], 1), 0x1234);
    }
}
