//! A Bloom filter in front of a design that cannot tell strangers from its own keys.

use anyhow::Result;

use super::{
    Design, Entry, Params, Stats,
    parts::{Cells, hash, scale},
};

/// What the coloring embedder's paper finds best.
const BITS_PER_KEY: usize = 8;

pub struct Bloom {
    seed: u64,
    len: u32,
    hashes: u64,
    bits: Cells,
}

impl Bloom {
    /// An empty filter of `len` bits, with the number of hashes that suits `keys` keys.
    pub fn new(len: usize, keys: usize, seed: u64) -> Self {
        let hashes = (len as f64 / keys as f64 * std::f64::consts::LN_2).clamp(1.0, 16.0) as u64;
        Self { seed, len: len as u32, hashes, bits: Cells::new(len, 1) }
    }

    #[inline(always)]
    fn places(&self, key: u64) -> impl Iterator<Item = u32> + use<> {
        let (hash, len) = (hash(key, self.seed), self.len);
        let step = hash.rotate_left(32);
        (0..self.hashes).map(move |nth| scale(hash.wrapping_add(step.wrapping_mul(nth)), len))
    }

    pub fn size_in_bits(&self) -> u64 {
        self.bits.size_in_bits()
    }

    pub fn insert(&mut self, key: u64) {
        self.places(key).for_each(|place| self.bits.set(place, 1));
    }

    #[inline]
    pub fn contains(&self, key: u64) -> bool {
        self.places(key).all(|place| self.bits.get(place) == 1)
    }
}

pub struct Filtered<D> {
    filter: Bloom,
    /// The keys at each bit of the filter, so that a delete can clear it. A full counter stays so.
    counts: Vec<u8>,
    pub table: D,
}

impl<D> Filtered<D> {
    fn admit(&mut self, key: u64) {
        self.filter.insert(key);
        for place in self.filter.places(key) {
            self.counts[place as usize] = self.counts[place as usize].saturating_add(1);
        }
    }
}

impl<D: Design> Design for Filtered<D> {
    const BUILDS: bool = D::BUILDS;

    fn new(params: &Params) -> Result<Self> {
        let len = params.keys * BITS_PER_KEY;
        let filter = Bloom::new(len, params.keys, !params.seed);
        Ok(Self { filter, counts: vec![0; len], table: D::new(params)? })
    }

    fn insert(&mut self, key: u64, value: u32) -> Result<()> {
        self.admit(key);
        self.table.insert(key, value)
    }

    fn insert_batch(&mut self, entries: &[Entry], threads: usize) -> Result<()> {
        entries.iter().for_each(|entry| self.admit(entry.0));
        self.table.insert_batch(entries, threads)
    }

    fn modify(&mut self, key: u64, value: u32) -> Result<()> {
        self.table.modify(key, value)
    }

    fn remove(&mut self, key: u64) -> Result<()> {
        self.table.remove(key)?;
        for place in self.filter.places(key) {
            let count = &mut self.counts[place as usize];
            *count -= u8::from(*count != u8::MAX);
            self.filter.bits.set(place, (*count > 0).into());
        }
        Ok(())
    }

    #[inline]
    fn lookup(&self, key: u64) -> Option<u32> {
        self.table.lookup(key).filter(|_| self.filter.contains(key))
    }

    fn stats(&self) -> Stats {
        let table = self.table.stats();
        Stats {
            lookup_bits: table.lookup_bits + self.filter.size_in_bits(),
            control_bytes: table.control_bytes + self.counts.len(),
            ..table
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::designs::{model, othello::Othello};

    #[test]
    fn loses_no_key_of_an_exact_design() {
        model::check::<Filtered<Othello>>();
    }

    #[test]
    fn stops_most_strangers_and_most_deleted_keys() {
        let (mut table, entries) = model::filled::<Filtered<Othello>>(&model::params(10_000, 8));
        let strangers = (0..10_000).filter(|&key| table.lookup(key).is_some()).count();
        assert!((150..300).contains(&strangers), "{strangers}");
        entries[..1000].iter().for_each(|entry| table.remove(entry.0).unwrap());
        assert!(entries[..1000].iter().filter(|it| table.lookup(it.0).is_some()).count() < 40);
    }
}
