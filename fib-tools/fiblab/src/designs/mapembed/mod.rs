//! MapEmbed (Wu et al., KDD 2021): a perfect hash that takes updates, over buckets that keep keys.
//!
//! A key maps to a cell of a small index, and the cell to a ring of 16 buckets. The cell's offset
//! turns its keys around the ring until all fit. If no offset suits, it sends them to the next
//! layer of cells. A lookup reads one bucket.

mod buckets;
#[cfg(test)]
mod rtl;

use anyhow::{Context, Result};

use super::{
    Design, Entry, Params, Stats,
    parts::{ABSENT, Cells, hash, scale, staged},
};
use buckets::{Buckets, SLOTS};

const RING: u32 = 16;
/// The offset of a cell whose keys are in the next layer.
const FULL: u32 = RING - 1;
/// The layers' shares of the index.
const LAYERS: [usize; 3] = [9, 3, 1];
const INDEX_BITS_PER_KEY: f64 = 1.59;
const LOAD: f64 = 0.9;

/// Has all its buckets from the start.
pub type MapEmbed = Embed<0>;
/// Starts with an eighth of its buckets.
pub type Expanding = Embed<3>;

/// A key's cell, and its place in the ring before the cell's offset is added.
#[derive(Clone, Copy)]
struct Home {
    layer: usize,
    cell: u32,
    place: u32,
}

pub struct Embed<const DOUBLINGS: u32> {
    params: Params,
    /// Each layer's first cell, and its length.
    layers: [(u32, u32); LAYERS.len()],
    index: Cells,
    buckets: Buckets,
    /// For each pair of buckets, whether both still hold the copy that an expansion made.
    redundant: Vec<bool>,
    len: usize,
    rebuilds: u64,
}

impl<const DOUBLINGS: u32> Embed<DOUBLINGS> {
    fn with_buckets(params: Params, buckets: usize) -> Self {
        let share = params.keys as f64 * INDEX_BITS_PER_KEY / f64::from(RING.ilog2());
        let share = (share / LAYERS.iter().sum::<usize>() as f64).ceil() as usize;
        let mut cells = 0;
        let layers = LAYERS.map(|shares| {
            cells += shares * share;
            ((cells - shares * share) as u32, (shares * share) as u32)
        });
        Self {
            params,
            layers,
            index: Cells::new(cells, RING.ilog2()),
            buckets: Buckets::new(buckets, params.value_bits),
            redundant: Vec::new(),
            len: 0,
            rebuilds: 0,
        }
    }

    #[inline(always)]
    fn home_in(&self, layer: usize, key: u64) -> Home {
        let hash = hash(key, self.params.seed.rotate_left(16 * layer as u32) ^ layer as u64);
        let (first, len) = self.layers[layer];
        Home { layer, cell: first + scale(hash, len), place: hash as u32 % RING }
    }

    #[inline(always)]
    fn home(&self, key: u64) -> Home {
        let mut home = self.home_in(0, key);
        // No cell of the last layer is ever marked.
        while self.index.get(home.cell) == FULL {
            home = self.home_in(home.layer + 1, key);
        }
        home
    }

    #[inline(always)]
    fn ring(&self, cell: u32, place: u32) -> u32 {
        let name = u64::from(cell) * u64::from(RING) + u64::from(place % RING);
        scale(hash(name, !self.params.seed), self.buckets.count() as u32)
    }

    #[inline(always)]
    fn bucket(&self, key: u64) -> u32 {
        let Home { cell, place, .. } = self.home(key);
        self.ring(cell, place + self.index.get(cell))
    }

    /// Doubles the buckets by copying them. Bucket `b`'s keys now belong in `2b` or `2b + 1`, so
    /// every lookup works at once, and the spare copies go when a write meets them.
    #[cold]
    fn expand(&mut self) {
        self.clean_all();
        self.redundant = vec![true; self.buckets.count()];
        self.buckets = self.buckets.doubled();
    }

    /// Drops the spare copies from a bucket and its sibling, before either is written.
    fn clean(&mut self, bucket: u32) -> u32 {
        if self.redundant.get_mut(bucket as usize / 2).is_some_and(std::mem::take) {
            for sibling in [bucket, bucket ^ 1] {
                let spare = self.buckets.select(sibling, |key| self.bucket(key) != sibling);
                self.buckets.take(sibling, spare, drop);
            }
        }
        bucket
    }

    fn clean_all(&mut self) {
        (0..self.buckets.count() as u32).for_each(|bucket| _ = self.clean(bucket));
    }

    /// The circular move. Returns the cell's entries if they fit at no offset.
    fn turn(&mut self, Home { layer, cell, .. }: Home, entry: Entry) -> Option<Vec<Entry>> {
        let ring: [u32; RING as usize] = std::array::from_fn(|at| self.ring(cell, at as u32));
        ring.iter().for_each(|&bucket| self.buckets.prefetch(bucket));
        let mut entries = vec![entry];
        for bucket in ring {
            self.clean(bucket);
            let belongs =
                |key| self.home_in(layer, key).cell == cell && self.home(key).cell == cell;
            let own = self.buckets.select(bucket, belongs);
            self.buckets.take(bucket, own, |entry| entries.push(entry));
        }
        let places: Vec<_> = entries.iter().map(|it| self.home_in(layer, it.0).place).collect();
        let target = |place: u32, offset: u32| ring[((place + offset) % RING) as usize];
        let fits = |&offset: &u32| {
            places.iter().map(|&place| target(place, offset)).all(|bucket| {
                let arriving = places.iter().filter(|&&place| target(place, offset) == bucket);
                self.buckets.len(bucket) + arriving.count() <= SLOTS
            })
        };
        // The paper stops at the last offset. Going on round lets a table last under churn.
        let now = self.index.get(cell);
        let Some(offset) = (now + 1..FULL).chain(0..now).find(fits) else { return Some(entries) };
        self.index.set(cell, offset);
        for (&place, entry) in places.iter().zip(entries) {
            self.buckets.push(target(place, offset), entry);
        }
        None
    }

    /// Returns the entries that are left without a place, if the last layer fails.
    fn place(&mut self, mut entry: Entry) -> Vec<Entry> {
        let mut homeless = Vec::new();
        loop {
            let bucket = self.clean(self.bucket(entry.0));
            if self.buckets.len(bucket) < SLOTS {
                self.buckets.push(bucket, entry);
            } else {
                let home = self.home(entry.0);
                if let Some(entries) = self.turn(home, entry) {
                    homeless.extend(entries);
                    if home.layer + 1 == LAYERS.len() {
                        return homeless;
                    }
                    self.index.set(home.cell, FULL);
                }
            }
            let Some(next) = homeless.pop() else { return homeless };
            entry = next;
        }
    }

    /// Starts again with a clear index, new hash functions and a little more room.
    #[cold]
    fn rebuild(&mut self, mut entries: Vec<Entry>) {
        self.clean_all();
        entries.extend(self.buckets.entries());
        loop {
            let (keys, seed) = (self.params.keys.max(self.len), hash(self.params.seed, 1));
            let buckets = self.buckets.count() * 101 / 100 + 1;
            let fresh = Self::with_buckets(Params { keys, seed, ..self.params }, buckets);
            *self = Self { len: self.len, rebuilds: self.rebuilds + 1, ..fresh };
            if entries.iter().all(|&entry| self.place(entry).is_empty()) {
                return;
            }
        }
    }

    fn find(&mut self, key: u64) -> Result<(u32, u32)> {
        let bucket = self.clean(self.bucket(key));
        Ok((bucket, self.buckets.probe(bucket, key).context(ABSENT)?))
    }

    #[inline(always)]
    fn read(&self, bucket: u32, key: u64) -> Option<u32> {
        self.buckets.probe(bucket, key).map(|slot| self.buckets.value(bucket, slot))
    }
}

impl<const DOUBLINGS: u32> Design for Embed<DOUBLINGS> {
    fn new(params: &Params) -> Result<Self> {
        let buckets = params.keys as f64 / LOAD / (SLOTS << DOUBLINGS) as f64;
        Ok(Self::with_buckets(*params, buckets.ceil() as usize))
    }

    fn insert(&mut self, key: u64, value: u32) -> Result<()> {
        self.len += 1;
        if (self.len - 1) as f64 >= (self.buckets.count() * SLOTS) as f64 * LOAD {
            self.expand();
        }
        let homeless = self.place((key, value));
        if !homeless.is_empty() {
            self.rebuild(homeless);
        }
        Ok(())
    }

    fn insert_batch(&mut self, entries: &[Entry], _threads: usize) -> Result<()> {
        for entries in entries.chunks(16) {
            entries.iter().for_each(|entry| self.buckets.prefetch(self.bucket(entry.0)));
            entries.iter().try_for_each(|&(key, value)| self.insert(key, value))?;
        }
        Ok(())
    }

    fn modify(&mut self, key: u64, value: u32) -> Result<()> {
        let (bucket, slot) = self.find(key)?;
        self.buckets.set_value(bucket, slot, value);
        Ok(())
    }

    fn remove(&mut self, key: u64) -> Result<()> {
        let (bucket, slot) = self.find(key)?;
        self.buckets.take(bucket, 1 << slot, drop);
        self.len -= 1;
        Ok(())
    }

    #[inline]
    fn lookup(&self, key: u64) -> Option<u32> {
        let bucket = self.bucket(key);
        // The value's cache miss then overlaps the keys', instead of following the probe.
        self.buckets.prefetch(bucket);
        self.read(bucket, key)
    }

    fn lookup_batch(&self, keys: &[u64], values: &mut [u32]) {
        let locate = |key| {
            let bucket = self.bucket(key);
            self.buckets.prefetch(bucket);
            (bucket, key)
        };
        staged(keys, values, locate, |(bucket, key)| self.read(bucket, key).unwrap_or(0));
    }

    fn stats(&self) -> Stats {
        Stats {
            lookup_bits: self.index.size_in_bits() + self.buckets.size_in_bits(),
            index_bits: Some(self.index.size_in_bits()),
            control_bytes: self.redundant.len(),
            rebuilds: self.rebuilds,
            cells_written: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::designs::model;

    #[test]
    fn agrees_with_a_plain_map() {
        model::check::<MapEmbed>();
        model::check::<Expanding>();
    }

    #[test]
    fn reaches_the_papers_load_by_using_its_layers() {
        let (table, entries) = model::filled::<MapEmbed>(&model::params(50_000, 8));
        assert!(50_000.0 / (table.buckets.count() * SLOTS) as f64 > 0.899);
        assert!(table.index.size_in_bits() < 50_000 * 16 / 10);
        assert!(entries.iter().any(|entry| table.home(entry.0).layer > 0));
    }

    #[test]
    fn a_key_deleted_after_an_expansion_leaves_no_copy() {
        let (mut table, entries) = model::filled::<MapEmbed>(&model::params(2000, 8));
        table.expand();
        let (gone, kept) = entries.split_at(50);
        gone.iter().for_each(|entry| table.remove(entry.0).unwrap());
        (0..1900).for_each(|key| table.insert(key, 0).unwrap());
        assert!(gone.iter().all(|entry| table.lookup(entry.0).is_none()));
        assert!(kept.iter().all(|&(key, value)| table.lookup(key) == Some(value)));
    }

    #[test]
    fn starts_again_when_it_outgrows_its_index() {
        assert!(model::overfilled::<MapEmbed>(10, 20_000).rebuilds > 0);
    }
}
