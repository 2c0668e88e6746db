//! VisionEmbedder as its paper gives it (Wu et al., "VisionEmbedder: Bit-Level-Compact Key-Value
//! Storage with Constant Lookup, Rapid Updates, and Rare Failure"), as a baseline for xorfib.
//!
//! Its packed cells and its linked lists of keys are as compact as xorfib's, so the two differ in
//! the hash and the update, not in their containers.

use anyhow::{Result, bail};
use fastrand::Rng;
use xorfib_layout::Geometry;

use super::{Design, Params, Stats, parts::scale};

/// The paper gives up when the update "loops more than 50 times". This takes the generous
/// reading, which limits the length of a chain of updates and not their number.
const LONGEST_CHAIN: u32 = 50;
/// Seeds that one rebuild tries.
const SEEDS: usize = 10;
/// The paper's densities are for large tables. Tiny ones fail under most seeds.
const FEWEST_CELLS: f64 = 300.0;
/// The random update starts more repairs than it ends at 3 cells per key or fewer.
const RANDOM_CELLS_PER_KEY: f64 = 4.0;
/// Ends a list, and stands for "no array".
const NONE: u32 = u32::MAX;

/// Algorithm 2: each repair looks ahead, further as the table fills.
pub type VisionPaper = Embedder<true, false>;
/// Algorithm 2 as the paper's Lemma 2 assumes it: a cell that the update has changed is chosen
/// last. Otherwise two keys that share two cells can send an update round in a circle.
pub type VisionGuarded = Embedder<true, true>;
/// Algorithm 1: each repair picks its cell at random.
pub type VisionSimple = Embedder<false, false>;

/// A key in the three sets `S_j[t]` that hold it.
#[derive(Clone, Copy)]
struct Pair {
    key: u64,
    value: u32,
    next: [u32; 3],
}

/// A cell's `C_j[t]`, and the first pair of its `S_j[t]`.
#[derive(Clone, Copy)]
struct Bucket {
    count: u32,
    first: u32,
}

const EMPTY: Bucket = Bucket { count: 0, first: NONE };

pub struct Embedder<const VISION: bool, const GUARD: bool> {
    /// Only packs the cells: the hash is MurmurHash3 under `seeds`.
    geometry: Geometry,
    seeds: [u32; 3],
    bytes: Vec<u8>,
    buckets: Vec<Bucket>,
    pairs: Vec<Pair>,
    /// Places in `pairs` that deletes have left.
    vacant: Vec<u32>,
    /// With `GUARD`, the cells that this update has changed.
    changed: Vec<u32>,
    rng: Rng,
    rebuilds: u64,
    cells_written: u64,
}

impl<const VISION: bool, const GUARD: bool> Embedder<VISION, GUARD> {
    #[inline(always)]
    fn cells(&self, key: u64) -> [u32; 3] {
        let segment = self.geometry.segment;
        let position = |j: usize| scale(u64::from(murmur3(key, self.seeds[j])) << 32, segment);
        [position(0), segment + position(1), 2 * segment + position(2)]
    }

    #[inline(always)]
    fn xor(&self, [a, b, c]: [u32; 3]) -> u32 {
        if self.geometry.bits == 8 {
            let byte = |cell: u32| self.bytes[cell as usize];
            return u32::from(byte(a) ^ byte(b) ^ byte(c));
        }
        let read = |cell| self.geometry.read(&self.bytes, cell);
        read(a) ^ read(b) ^ read(c)
    }

    #[inline]
    fn count(&self, cell: u32) -> u32 {
        self.buckets[cell as usize].count
    }

    /// The pairs in `cell`, which is in `array`.
    fn members(&self, array: usize, cell: u32) -> impl Iterator<Item = u32> {
        let present = |id: u32| (id != NONE).then_some(id);
        let first = present(self.buckets[cell as usize].first);
        std::iter::successors(first, move |&id| present(self.pairs[id as usize].next[array]))
    }

    fn find(&self, key: u64, cells: [u32; 3]) -> Result<u32> {
        match self.members(0, cells[0]).find(|&id| self.pairs[id as usize].key == key) {
            Some(id) => Ok(id),
            None => bail!("the key {key:#x} is not stored"),
        }
    }

    fn link(&mut self, id: u32) {
        for (array, cell) in self.cells(self.pairs[id as usize].key).into_iter().enumerate() {
            let bucket = &mut self.buckets[cell as usize];
            self.pairs[id as usize].next[array] = bucket.first;
            *bucket = Bucket { count: bucket.count + 1, first: id };
        }
    }

    /// The paper's dynamic depth, for a table of `keys` keys.
    fn max_depth(&self, keys: usize) -> u32 {
        match keys * 5 / self.buckets.len() {
            0 => 1,
            1 => 2,
            _ => 3,
        }
    }

    /// `GetCost`, with the depth counted down to one. It stops once it is sure to reach `limit`.
    #[inline]
    fn cost(&self, depth: u32, array: usize, cell: u32, from: u32, limit: u32) -> u32 {
        // The cell costs one, and each other pair at least one.
        let mut total = self.count(cell);
        if depth == 1 || total == 1 || total >= limit {
            return total;
        }
        for id in self.members(array, cell).filter(|&id| id != from) {
            let cells = self.cells(self.pairs[id as usize].key);
            let mut ways = [(array + 1) % 3, (array + 2) % 3];
            ways.sort_by_key(|&way| self.count(cells[way]));
            let cheaper =
                |best: u32, way| best.min(self.cost(depth - 1, way, cells[way], id, best));
            total += ways.into_iter().fold(limit - total + 1, cheaper) - 1;
            if total >= limit {
                break;
            }
        }
        total
    }

    /// `GetDirection`: the array, other than `fixed`, in which to change the cell of pair `id`.
    fn direction(&mut self, id: u32, cells: [u32; 3], fixed: u32, depth: u32) -> usize {
        // The likeliest cell goes first, so that the others are cut short.
        let mut ways = [0, 1, 2].map(|array| {
            let cell = cells[array];
            let guess = if VISION { self.count(cell) } else { self.rng.u32(..) };
            (array as u32 == fixed, self.changed.contains(&cell), guess, array)
        });
        ways.sort_unstable();
        let (_, changed, _, mut best) = ways[0];
        let mut least = u32::MAX;
        for (.., array) in ways.into_iter().filter(|way| VISION && !way.0 && way.1 == changed) {
            let cost = self.cost(depth, array, cells[array], id, least);
            if cost < least {
                (least, best) = (cost, array);
            }
        }
        best
    }

    /// `Update`: makes the equation of pair `id` hold, and then those that this breaks.
    fn update(&mut self, id: u32, fixed: u32, depth: u32, chain: u32) -> bool {
        let Pair { key, value, .. } = self.pairs[id as usize];
        let cells = self.cells(key);
        let delta = self.xor(cells) ^ value;
        if delta == 0 {
            return true;
        }
        if chain == LONGEST_CHAIN {
            return false;
        }
        if chain == 0 {
            self.changed.clear();
        }
        let array = self.direction(id, cells, fixed, depth);
        let cell = cells[array];
        self.changed.extend(GUARD.then_some(cell));
        if self.geometry.bits == 8 {
            self.bytes[cell as usize] ^= delta as u8;
        } else {
            let changed = self.geometry.read(&self.bytes, cell) ^ delta;
            self.geometry.write(&mut self.bytes, cell, changed);
        }
        self.cells_written += 1;
        let mut other = self.buckets[cell as usize].first;
        while other != NONE {
            if other != id && !self.update(other, array as u32, depth, chain + 1) {
                return false;
            }
            other = self.pairs[other as usize].next[array];
        }
        true
    }

    fn settle(&mut self, id: u32) -> Result<()> {
        let depth = self.max_depth(self.pairs.len() - self.vacant.len());
        if self.update(id, NONE, depth, 0) { Ok(()) } else { self.rebuild() }
    }

    /// Inserts every pair again, under new hash functions.
    #[cold]
    fn rebuild(&mut self) -> Result<()> {
        self.vacant.sort_unstable();
        while let Some(id) = self.vacant.pop() {
            self.pairs.swap_remove(id as usize);
        }
        let keys = self.pairs.len();
        for _ in 0..SEEDS {
            self.rebuilds += 1;
            self.seeds = self.seeds.map(|_| self.rng.u32(..));
            self.buckets.fill(EMPTY);
            let reinsert = |id: usize| {
                self.link(id as u32);
                self.update(id as u32, NONE, self.max_depth(id), 0)
            };
            if (0..keys).all(reinsert) {
                return Ok(());
            }
        }
        bail!("{SEEDS} rebuilds in a row failed at {keys} keys; raise --cells-per-key")
    }
}

/// MurmurHash3's x86_32 form, of eight bytes. Inlined, a key's three hashes share their first steps.
#[inline(always)]
fn murmur3(key: u64, seed: u32) -> u32 {
    let absorb = |hash: u32, block: u32| {
        let block = block.wrapping_mul(0xcc9e_2d51).rotate_left(15).wrapping_mul(0x1b87_3593);
        (hash ^ block).rotate_left(13).wrapping_mul(5).wrapping_add(0xe654_6b64)
    };
    let hash = absorb(absorb(seed, key as u32), (key >> 32) as u32) ^ 8;
    let hash = (hash ^ hash >> 16).wrapping_mul(0x85eb_ca6b);
    let hash = (hash ^ hash >> 13).wrapping_mul(0xc2b2_ae35);
    hash ^ hash >> 16
}

impl<const VISION: bool, const GUARD: bool> Design for Embedder<VISION, GUARD> {
    fn new(params: &Params) -> Result<Self> {
        let least = if VISION { 0.0 } else { RANDOM_CELLS_PER_KEY };
        let cells = (params.keys as f64 * params.cells_per_key.max(least)).max(FEWEST_CELLS);
        let segment = (cells / 3.0).ceil() as u32;
        let geometry = Geometry { seed: 0, segment, bits: params.value_bits };
        let mut rng = Rng::with_seed(params.seed);
        Ok(Self {
            geometry,
            seeds: [(); 3].map(|()| rng.u32(..)),
            bytes: vec![0; geometry.byte_len()],
            buckets: vec![EMPTY; geometry.cell_count()],
            pairs: Vec::with_capacity(params.keys),
            vacant: Vec::new(),
            changed: Vec::new(),
            rng,
            rebuilds: 0,
            cells_written: 0,
        })
    }

    fn insert(&mut self, key: u64, value: u32) -> Result<()> {
        let pair = Pair { key, value, next: [NONE; 3] };
        let id = self.vacant.pop().unwrap_or_else(|| {
            self.pairs.push(pair);
            self.pairs.len() as u32 - 1
        });
        self.pairs[id as usize] = pair;
        self.link(id);
        self.settle(id)
    }

    fn modify(&mut self, key: u64, value: u32) -> Result<()> {
        let id = self.find(key, self.cells(key))?;
        self.pairs[id as usize].value = value;
        self.settle(id)
    }

    fn remove(&mut self, key: u64) -> Result<()> {
        let cells = self.cells(key);
        let id = self.find(key, cells)?;
        for (array, cell) in cells.into_iter().enumerate() {
            let after = self.pairs[id as usize].next[array];
            match self.members(array, cell).take_while(|&other| other != id).last() {
                Some(before) => self.pairs[before as usize].next[array] = after,
                None => self.buckets[cell as usize].first = after,
            }
            self.buckets[cell as usize].count -= 1;
        }
        self.vacant.push(id);
        Ok(())
    }

    #[inline]
    fn lookup(&self, key: u64) -> Option<u32> {
        Some(self.xor(self.cells(key)))
    }

    fn stats(&self) -> Stats {
        Stats {
            lookup_bits: 8 * self.bytes.len() as u64,
            control_bytes: size_of_val(&*self.buckets)
                + self.pairs.capacity() * size_of::<Pair>()
                + self.vacant.capacity() * size_of::<u32>(),
            rebuilds: self.rebuilds,
            cells_written: Some(self.cells_written),
            ..Stats::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::designs::model;

    #[test]
    fn all_updates_agree_with_a_plain_map() {
        model::check::<VisionPaper>();
        model::check::<VisionGuarded>();
        model::check::<VisionSimple>();
    }

    #[test]
    fn the_hash_is_murmur3() {
        let mut rng = Rng::with_seed(1);
        for (key, seed) in (0..100).map(|_| (rng.u64(..), rng.u32(..))) {
            assert_eq!(murmur3(key, seed), mur3::murmurhash3_x86_32(&key.to_le_bytes(), seed));
        }
    }

    #[test]
    fn it_fills_at_the_papers_density_and_not_far_below() {
        let fill = |cells_per_key| {
            let mut table =
                VisionPaper::new(&Params { cells_per_key, ..model::params(20_000, 8) })?;
            (0..20_000).try_for_each(|key| table.insert(key, key as u32 % 251))
        };
        assert!(fill(1.7).is_ok());
        assert!(fill(1.4).is_err());
    }
}
