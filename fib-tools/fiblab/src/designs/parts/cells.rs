//! An array of numbers of 1 to 32 bits, with no gaps between them.

use prefetch_index::prefetch_index;

/// Lets a whole word be loaded at the last cell.
const PADDING: usize = 8;

pub struct Cells {
    bytes: Vec<u8>,
    width: usize,
    mask: u32,
}

impl Cells {
    /// `count` zeros.
    pub fn new(count: usize, width: u32) -> Self {
        let bytes = vec![0; (count * width as usize).div_ceil(8) + PADDING];
        Self { bytes, width: width as usize, mask: u32::MAX >> (32 - width) }
    }

    pub fn width(&self) -> u32 {
        self.width as u32
    }

    pub fn size_in_bits(&self) -> u64 {
        8 * (self.bytes.len() - PADDING) as u64
    }

    /// At least 57 bits, starting with those of cell `index`.
    #[inline(always)]
    pub fn window(&self, index: u32) -> u64 {
        let bit = index as usize * self.width;
        self.word(bit / 8) >> (bit % 8)
    }

    #[inline(always)]
    pub fn get(&self, index: u32) -> u32 {
        self.window(index) as u32 & self.mask
    }

    /// The XOR of several cells.
    #[inline(always)]
    pub fn xor<const N: usize>(&self, indices: [u32; N]) -> u32 {
        if self.width == 8 {
            return indices.iter().fold(0, |xor, &index| xor ^ self.bytes[index as usize]).into();
        }
        indices.iter().fold(0, |xor, &index| xor ^ self.window(index)) as u32 & self.mask
    }

    /// XORs `delta`, which must fit, into a cell.
    #[inline]
    pub fn flip(&mut self, index: u32, delta: u32) {
        let bit = index as usize * self.width;
        let word = self.word(bit / 8) ^ u64::from(delta) << (bit % 8);
        self.bytes[bit / 8..bit / 8 + 8].copy_from_slice(&word.to_le_bytes());
    }

    #[inline]
    pub fn set(&mut self, index: u32, value: u32) {
        self.flip(index, self.get(index) ^ value);
    }

    #[inline(always)]
    pub fn prefetch(&self, index: u32) {
        prefetch_index(&self.bytes, index as usize * self.width / 8);
    }

    #[inline(always)]
    fn word(&self, at: usize) -> u64 {
        u64::from_le_bytes(self.bytes[at..at + 8].try_into().expect("eight bytes"))
    }
}
