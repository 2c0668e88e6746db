//! Dynamic retrieval (Jacobs, "Dynamic Retrievals", 2024): small linear systems, solved exactly.
//!
//! A bucket has 64 cells, and a key's value is the XOR of those that its hash selects. A bucket
//! that cannot take a key moves its threshold, which bumps some keys to the next level. Below the
//! last level is a hash map.

mod inverse;

use anyhow::{Context, Result};
use hashbrown::HashMap;
use prefetch_index::prefetch_index;
use xorfib_layout::Hash;

use super::{
    Design, Entry, Params, Stats,
    parts::{ABSENT, hash, scale, staged},
};
use inverse::{Inverse, dot};

/// All the table's keys, over each level's buckets: the thesis's smallest setting.
const KEYS_PER_BUCKET: [usize; 2] = [80, 160];
/// A key has one of this many ranks, and a bucket bumps the lowest first.
const RANKS: u32 = 16;

/// A key as one level sees it.
#[derive(Clone, Copy, Default)]
struct Place {
    /// Selects the cells, and is the key's name in the next level, since only it can be recovered.
    row: u64,
    /// `None` below the last level.
    bucket: Option<usize>,
    level: usize,
}

pub struct Retrieval {
    seed: u64,
    value_bits: usize,
    /// Each level's first bucket, and its length.
    levels: [(usize, u32); KEYS_PER_BUCKET.len()],
    /// For each bucket, a word of cells for each bit of a value.
    solutions: Vec<u64>,
    /// For each bucket, the lowest rank that it keeps.
    thresholds: Vec<u8>,
    base: HashMap<u64, u32>,
    inverses: Vec<Inverse>,
}

/// Not linear in the row, or the rows in one bucket would depend on one another.
#[inline(always)]
fn spread(row: u64) -> u64 {
    row.wrapping_mul(Hash::MULTIPLIER)
}

#[inline(always)]
fn rank(row: u64) -> u8 {
    scale(spread(row) << 32, RANKS) as u8
}

impl Retrieval {
    /// Follows the thresholds from `level` down.
    #[inline(always)]
    fn locate(&self, mut row: u64, level: usize) -> Place {
        for (level, &(first, len)) in self.levels.iter().enumerate().skip(level) {
            row = hash(row, self.seed);
            let bucket = first + scale(spread(row), len) as usize;
            if rank(row) >= self.thresholds[bucket] {
                return Place { row, bucket: Some(bucket), level };
            }
        }
        Place { row, bucket: None, level: self.levels.len() }
    }

    #[inline(always)]
    fn solve(&self, bucket: usize, row: u64) -> u32 {
        let words = &self.solutions[bucket * self.value_bits..][..self.value_bits];
        words.iter().rev().fold(0, |value, &word| value << 1 | dot(row, word))
    }

    #[inline(always)]
    fn read(&self, Place { row, bucket, .. }: Place) -> Option<u32> {
        match bucket {
            Some(bucket) => Some(self.solve(bucket, row)),
            None => self.base.get(&row).copied(),
        }
    }

    /// Gives `row`, which is the bucket's key number `at`, its value.
    fn write(&mut self, bucket: usize, at: usize, (row, value): Entry) {
        let (delta, column) = (self.solve(bucket, row) ^ value, self.inverses[bucket].column(at));
        let words = &mut self.solutions[bucket * self.value_bits..][..self.value_bits];
        for (bit, word) in words.iter_mut().enumerate() {
            *word ^= column * u64::from(delta >> bit & 1);
        }
    }

    /// It recurses no deeper than there are levels.
    fn place(&mut self, (name, value): Entry, from: usize) {
        loop {
            let Place { row, bucket, level } = self.locate(name, from);
            let Some(bucket) = bucket else {
                self.base.insert(row, value);
                return;
            };
            if let Some(at) = self.inverses[bucket].insert(row) {
                return self.write(bucket, at, (row, value));
            }
            let bumped = self.thresholds[bucket];
            self.thresholds[bucket] += 1;
            for row in self.inverses[bucket].keys().filter(|&row| rank(row) == bumped) {
                let inverse = &mut self.inverses[bucket];
                inverse.remove(inverse.find(row).expect("the key came from this bucket"));
                self.place((row, self.solve(bucket, row)), level + 1);
            }
        }
    }
}

impl Design for Retrieval {
    fn new(params: &Params) -> Result<Self> {
        let mut buckets = 0;
        let levels = KEYS_PER_BUCKET.map(|keys| {
            let len = params.keys.div_ceil(keys);
            buckets += len;
            (buckets - len, len as u32)
        });
        Ok(Self {
            seed: params.seed,
            value_bits: params.value_bits as usize,
            levels,
            solutions: vec![0; buckets * params.value_bits as usize],
            thresholds: vec![0; buckets],
            base: HashMap::new(),
            inverses: vec![Inverse::default(); buckets],
        })
    }

    fn insert(&mut self, key: u64, value: u32) -> Result<()> {
        self.place((key, value), 0);
        Ok(())
    }

    fn modify(&mut self, key: u64, value: u32) -> Result<()> {
        let Place { row, bucket, .. } = self.locate(key, 0);
        match bucket {
            Some(bucket) => {
                let at = self.inverses[bucket].find(row).context(ABSENT)?;
                self.write(bucket, at, (row, value));
            }
            None => *self.base.get_mut(&row).context(ABSENT)? = value,
        }
        Ok(())
    }

    fn remove(&mut self, key: u64) -> Result<()> {
        let Place { row, bucket, .. } = self.locate(key, 0);
        match bucket.map(|bucket| &mut self.inverses[bucket]) {
            Some(inverse) => inverse.remove(inverse.find(row).context(ABSENT)?),
            None => _ = self.base.remove(&row).context(ABSENT)?,
        }
        Ok(())
    }

    #[inline]
    fn lookup(&self, key: u64) -> Option<u32> {
        self.read(self.locate(key, 0))
    }

    fn lookup_batch(&self, keys: &[u64], values: &mut [u32]) {
        let locate = |key| {
            let place = self.locate(key, 0);
            prefetch_index(&self.solutions, place.bucket.unwrap_or(0) * self.value_bits);
            place
        };
        staged(keys, values, locate, |place| self.read(place).unwrap_or(0));
    }

    fn stats(&self) -> Stats {
        let values = size_of_val(&*self.solutions) + self.base.allocation_size();
        Stats {
            lookup_bits: 8 * (values + self.thresholds.len()) as u64,
            index_bits: Some(8 * self.thresholds.len() as u64),
            control_bytes: size_of_val(&*self.inverses),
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
        model::check::<Retrieval>();
    }

    #[test]
    fn takes_the_papers_space() {
        assert!(model::bits_per_key::<Retrieval>(50_000, 8) < 1.29 * 8.0);
    }

    #[test]
    fn keys_bumped_from_every_level_can_be_changed_and_deleted() {
        let mut table = Retrieval::new(&model::params(100, 16)).unwrap();
        (0..1000).for_each(|key| table.insert(key, 0).unwrap());
        assert!(table.base.len() > 800);
        (0..1000).for_each(|key| table.modify(key, key as u32).unwrap());
        (0..500).for_each(|key| table.remove(key).unwrap());
        assert!((500..1000).all(|key| table.lookup(key) == Some(key as u32)));
        assert!(table.base.len() <= 500);
    }
}
