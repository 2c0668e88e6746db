//! How large the table is, and when it changes size.

use anyhow::{Result, ensure};
use xorfib::Config;

const DEFAULT_CAPACITY: usize = 1024;
const DEFAULT_MAX_ENTRIES: usize = 1 << 24;
/// Below this many cells for each key, a failed update is no bad luck, and a new seed no cure.
const CROWDED: f64 = 1.45;
/// A table doubles up to here. Later it grows by half, as the memory starts to matter.
const SMALL: usize = 1 << 17;

#[derive(Clone, Copy, Debug)]
pub struct Sizing {
    pub cell_bits: u32,
    pub cells_per_key: f64,
    pub max_entries: usize,
    /// The capacity to start with, and never to shrink below.
    least: usize,
    /// The largest capacity that the kernel takes.
    most: usize,
}

impl Sizing {
    /// `max_bytes` is the largest table that the data path takes.
    pub fn new(
        max_bytes: usize,
        cell_bits: u32,
        cells_per_key: f64,
        capacity: Option<usize>,
        max_entries: Option<usize>,
    ) -> Result<Self> {
        let cells = (max_bytes - 1024) / (cell_bits as usize / 8);
        let most = ((cells as f64 / cells_per_key) as usize).min(Config::MAX_CAPACITY);
        // The densest tables need room beyond their entries to take updates.
        let entries = most.min((most as f64 * cells_per_key / CROWDED) as usize);
        for (option, wanted) in [("capacity", capacity), ("max-entries", max_entries)] {
            ensure!(
                wanted.unwrap_or(0) <= entries,
                "--{option} is too large: a table of such cells holds at most {entries} entries"
            );
        }
        Ok(Self {
            cell_bits,
            cells_per_key,
            max_entries: max_entries.unwrap_or(DEFAULT_MAX_ENTRIES.min(entries)),
            least: capacity.unwrap_or(DEFAULT_CAPACITY),
            most,
        })
    }

    /// A table of this capacity, with no seed yet.
    pub fn config(self, capacity: usize) -> Config {
        Config::new(capacity, self.cell_bits).cells_per_key(self.cells_per_key)
    }

    /// The capacity for entries that arrive all at once, after which few more are likely.
    pub fn snug(self, entries: usize) -> usize {
        if entries <= self.least { self.least } else { (entries + entries / 8).min(self.most) }
    }

    /// No table that takes its updates grows past this capacity.
    pub fn largest(self) -> usize {
        let outgrown = self.max_entries > self.least || self.cells_per_key < CROWDED;
        if outgrown { self.least.max(2 * self.max_entries).min(self.most) } else { self.least }
    }

    /// Loading programs takes a tenth of a second, in which a burst fills any small table.
    pub fn for_burst(self, capacity: usize) -> usize {
        capacity.max((SMALL / 2).min(self.max_entries))
    }

    /// Whether a table of this capacity suits this many entries.
    pub fn suits(self, capacity: usize, entries: usize) -> bool {
        let too_small = entries > capacity && capacity < self.most;
        let too_large = entries < capacity / 8 && capacity > self.least;
        !too_small && !too_large
    }

    /// The capacity of the table that follows one of `capacity`.
    pub fn next(self, capacity: usize, entries: usize, update_failed: bool) -> usize {
        let crowded = capacity as f64 * self.cells_per_key < entries as f64 * CROWDED;
        if self.suits(capacity, entries) && !(update_failed && crowded) {
            return capacity;
        }
        (entries + if entries < SMALL { entries } else { entries / 2 }).clamp(self.least, self.most)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MAX_BYTES: usize = 500 << 20;

    #[test]
    fn a_table_grows_when_full_shrinks_when_empty_and_is_reseeded_when_unlucky() {
        let sizing = Sizing::new(MAX_BYTES, 16, 1.7, Some(1000), None).unwrap();
        assert_eq!(sizing.next(1000, 1001, false), 2002);
        assert_eq!(sizing.next(1000, 1000, true), 1000);
        assert_eq!(sizing.next(100_000, 10, false), 1000);
        assert!(sizing.suits(1000, 0));
        let dense = Sizing::new(MAX_BYTES, 16, 1.23, Some(1000), None).unwrap();
        assert_eq!(dense.next(1000, 900, true), 1800);
    }

    #[test]
    fn no_limit_allows_a_table_that_the_kernel_refuses() {
        let sizing = Sizing::new(MAX_BYTES, 32, 16.0, None, None).unwrap();
        let capacity = sizing.next(1, sizing.max_entries, true);
        assert!(capacity >= sizing.max_entries);
        assert!(sizing.config(capacity).geometry().unwrap().byte_len() <= MAX_BYTES);
        assert!(Sizing::new(MAX_BYTES, 32, 16.0, None, Some(1 << 24)).is_err());
    }
}
