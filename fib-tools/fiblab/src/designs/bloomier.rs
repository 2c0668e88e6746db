//! The Bloomier filter, as the VisionEmbedder paper measures it: xorfib's lookup in the fewest
//! cells that peel. It has no update, so an insert or a change solves every equation again.

use anyhow::{Context, Result};
use hashbrown::HashMap;
use xorfib_layout::Hash;

use super::{
    Design, Entry, Params, Stats,
    parts::{ABSENT, Cells, hash, peel, staged},
};

const CELLS_PER_KEY: f64 = 1.23;
/// Without these a small table seldom peels.
const SPARE_CELLS: f64 = 32.0;

pub struct Bloomier {
    seed: u64,
    /// Cells in each of the three arrays.
    segment: u32,
    cells: Cells,
    entries: HashMap<u64, u32>,
    rebuilds: u64,
}

impl Bloomier {
    #[inline(always)]
    fn places(&self, key: u64) -> [u32; 3] {
        let [a, b, c] = Hash::of(key, self.seed).positions(self.segment);
        [a, self.segment + b, 2 * self.segment + c]
    }

    fn solve(&mut self) {
        let (count, width) = (3 * self.segment as usize, self.cells.width());
        loop {
            let entries = self.entries.iter().map(|(&key, &value)| (key, value));
            if let Some(cells) = peel(count, width, entries, |key| self.places(key)) {
                self.cells = cells;
                return;
            }
            self.seed = hash(self.seed, self.rebuilds + 1);
            self.rebuilds += 1;
        }
    }
}

impl Design for Bloomier {
    const BUILDS: bool = true;

    fn new(params: &Params) -> Result<Self> {
        let segment = ((params.keys as f64 * CELLS_PER_KEY + SPARE_CELLS) / 3.0).ceil() as u32;
        Ok(Self {
            seed: params.seed,
            segment,
            cells: Cells::new(3 * segment as usize, params.value_bits),
            entries: HashMap::with_capacity(params.keys),
            rebuilds: 0,
        })
    }

    fn insert(&mut self, key: u64, value: u32) -> Result<()> {
        self.entries.insert(key, value);
        if self.lookup(key) != Some(value) {
            self.rebuilds += 1;
            self.solve();
        }
        Ok(())
    }

    fn insert_batch(&mut self, entries: &[Entry], _threads: usize) -> Result<()> {
        self.entries.extend(entries);
        self.solve();
        Ok(())
    }

    fn modify(&mut self, key: u64, value: u32) -> Result<()> {
        self.insert(key, value)
    }

    fn remove(&mut self, key: u64) -> Result<()> {
        self.entries.remove(&key).map(drop).context(ABSENT)
    }

    #[inline]
    fn lookup(&self, key: u64) -> Option<u32> {
        Some(self.cells.xor(self.places(key)))
    }

    fn lookup_batch(&self, keys: &[u64], values: &mut [u32]) {
        staged(keys, values, |key| self.places(key), |places| self.cells.xor(places));
    }

    fn stats(&self) -> Stats {
        Stats {
            lookup_bits: self.cells.size_in_bits(),
            control_bytes: self.entries.allocation_size(),
            rebuilds: self.rebuilds,
            ..Stats::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::designs::model;

    #[test]
    fn agrees_with_a_plain_map() {
        model::check::<Bloomier>();
    }

    #[test]
    fn takes_the_papers_space() {
        assert!(model::bits_per_key::<Bloomier>(50_000, 8) < 1.235 * 8.0);
    }
}
