//! One 64-bit hash per key, cut into three cell positions and a mask.

/// A key's hash under one seed. For one seed, distinct keys have distinct hashes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hash(pub u64);

impl Hash {
    /// The odd multiplier of both rounds.
    pub const MULTIPLIER: u64 = 0xd6e8_feb8_6659_fd93;

    /// Two multiplications between three folds. eBPF has no wide multiplication, and a linear
    /// hash such as a CRC gives sequential MACs equations that depend on one another.
    #[inline(always)]
    pub const fn of(key: u64, seed: u64) -> Self {
        let x = fold(key ^ seed).wrapping_mul(Self::MULTIPLIER);
        Self(fold(fold(x).wrapping_mul(Self::MULTIPLIER)))
    }

    /// How far along each of the three arrays the key's cell lies, out of 2^32.
    #[inline(always)]
    pub const fn fractions(self) -> [u32; 3] {
        [(self.0 >> 32) as u32, (self.0 >> 11) as u32, self.0.rotate_left(10) as u32]
    }

    /// The key's position within each of three arrays of `segment` cells.
    #[inline(always)]
    pub const fn positions(self, segment: u32) -> [u32; 3] {
        let [a, b, c] = self.fractions();
        [scale(a, segment), scale(b, segment), scale(c, segment)]
    }

    /// XORed into the key's value, so that a stranger reads noise even from empty cells.
    ///
    /// Both halves go in: no position fixes any bit of the result, so a stranger that shares a
    /// cell with a stored key does not also share its mask.
    #[inline(always)]
    pub const fn mask(self) -> u32 {
        fold(self.0) as u32
    }
}

#[inline(always)]
const fn fold(x: u64) -> u64 {
    x ^ (x >> 32)
}

/// Maps `x` onto `0..range` without a division.
#[inline(always)]
const fn scale(x: u32, range: u32) -> u32 {
    ((x as u64 * range as u64) >> 32) as u32
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sequential_keys_fill_every_array_evenly() {
        const SEGMENT: usize = 1000;
        for shift in [0, 8, 24, 44] {
            let mut counts = [[0.0_f64; SEGMENT]; 3];
            for i in 0..100_000_u64 {
                let positions = Hash::of(i << shift, 7).positions(SEGMENT as u32);
                for (array, position) in counts.iter_mut().zip(positions) {
                    array[position as usize] += 1.0;
                }
            }
            for array in counts {
                // Chi-squared with 999 degrees of freedom: mean 999, deviation 45.
                let chi: f64 = array.iter().map(|n| (n - 100.0).powi(2) / 100.0).sum();
                assert!((800.0..1200.0).contains(&chi), "shift {shift}: {chi}");
            }
        }
    }
}
