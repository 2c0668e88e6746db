//! How large a table is.

use crate::{Error, Geometry};

/// Peeling succeeds above this many cells per key, as tables grow without limit.
pub(crate) const PEELING_THRESHOLD: f64 = 1.222;

/// The size and seed of a table.
///
/// ```
/// let config = xorfib::Config::new(1_000_000, 16).cells_per_key(1.5).seed(7);
/// assert_eq!(config.geometry()?.byte_len(), 3_000_000);
/// # Ok::<(), xorfib::Error>(())
/// ```
#[derive(Clone, Copy, Debug, PartialEq)]
#[must_use]
pub struct Config {
    pub(crate) capacity: usize,
    pub(crate) value_bits: u32,
    pub(crate) cells_per_key: f64,
    pub(crate) seed: u64,
}

impl Config {
    /// The most keys that any table holds.
    pub const MAX_CAPACITY: usize = crate::graph::MAX_KEYS;
    /// The density that [`Config::new`] chooses.
    pub const DEFAULT_CELLS_PER_KEY: f64 = 1.7;
    /// The fewest cells per key. Only [`Table::build`](crate::Table::build) fills such a table.
    pub const MIN_CELLS_PER_KEY: f64 = 1.23;
    /// The most cells per key.
    pub const MAX_CELLS_PER_KEY: f64 = 16.0;

    /// Room for `capacity` keys with values of `value_bits` bits, 1 to 32.
    pub const fn new(capacity: usize, value_bits: u32) -> Self {
        Self { capacity, value_bits, cells_per_key: Self::DEFAULT_CELLS_PER_KEY, seed: 0 }
    }

    /// Sets the cells per key of capacity. Fewer cells make updates slower, and they start to fail
    /// at 1.3. Below 1.4, one update may take as long as several rebuilds, to prepare for the rest.
    pub const fn cells_per_key(self, cells_per_key: f64) -> Self {
        Self { cells_per_key, ..self }
    }

    /// Sets the hash seed, which is zero by default. If others choose the keys, pass a secret
    /// random one: whoever knows the seed can pick keys that make updates fail.
    pub const fn seed(self, seed: u64) -> Self {
        Self { seed, ..self }
    }

    /// The shape of the table, without building it.
    ///
    /// # Errors
    ///
    /// [`Error::ValueBits`], [`Error::CellsPerKey`] or [`Error::Capacity`], for a setting out of
    /// range.
    pub fn geometry(self) -> Result<Geometry, Error> {
        if !(1..=32).contains(&self.value_bits) {
            return Err(Error::ValueBits(self.value_bits));
        }
        if !(Self::MIN_CELLS_PER_KEY..=Self::MAX_CELLS_PER_KEY).contains(&self.cells_per_key) {
            return Err(Error::CellsPerKey(self.cells_per_key));
        }
        if self.capacity > Self::MAX_CAPACITY {
            return Err(Error::Capacity(self.capacity));
        }
        let keys = self.capacity as f64;
        // Small tables stray further from the threshold, by about the square root of their size.
        let fewest = PEELING_THRESHOLD * keys + 4.0 * libm::sqrt(keys) + 96.0;
        let segment = libm::ceil((keys * self.cells_per_key).max(fewest) / 3.0) as u32;
        if u64::from(segment) * 3 * u64::from(self.value_bits) > usize::MAX as u64 {
            return Err(Error::OutOfMemory);
        }
        Ok(Geometry { seed: self.seed, segment, bits: self.value_bits })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_not_rounded_up() {
        assert_eq!(Config::new(1_000_000, 16).geometry().unwrap().byte_len(), 3_400_008);
        let densest = Config::new(1_000_000, 8).cells_per_key(1.23);
        assert_eq!(densest.geometry().unwrap().cell_count(), 1_230_000);
    }

    #[test]
    fn the_largest_table_numbers_its_cells_in_32_bits() {
        let config = Config::new(Config::MAX_CAPACITY, 1).cells_per_key(Config::MAX_CELLS_PER_KEY);
        assert!(config.geometry().unwrap().segment <= u32::MAX / 3);
    }

    #[test]
    fn settings_out_of_range_are_named() {
        assert_eq!(Config::new(1, 0).geometry(), Err(Error::ValueBits(0)));
        assert_eq!(Config::new(1, 33).geometry(), Err(Error::ValueBits(33)));
        assert_eq!(Config::new(usize::MAX, 8).geometry(), Err(Error::Capacity(usize::MAX)));
        for density in [f64::NAN, f64::INFINITY, -1.7, 0.0, 1.22, 16.1] {
            let refused = Config::new(1, 8).cells_per_key(density).geometry();
            assert!(matches!(refused, Err(Error::CellsPerKey(_))), "{density}");
        }
    }
}
