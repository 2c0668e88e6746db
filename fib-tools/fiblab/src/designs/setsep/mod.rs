//! Set separation (Fan et al., "When Cycles are Cheap, Some Tables Can Be Huge"): for each group
//! of about 16 keys and each bit of a value, the number of a hash function that happens to fit.
//!
//! The search is exponential in the size of a group, so groups are balanced. A key hashes to a
//! bucket of about four keys, and each bucket chooses among four groups of its block.

mod search;

use std::cmp::Reverse;

use anyhow::{Context, Result};
use hashbrown::HashMap;

use super::{
    Design, Entry, Params, Stats,
    parts::{ABSENT, Cells, hash, scale, staged},
};
use search::{FUNCTION_BITS, NO_FUNCTION, apply, search};

const GROUP_KEYS: usize = 16;
const BLOCK_GROUPS: usize = 64;
const GROUP_BUCKETS: u32 = 4;
const CHOICES: u32 = 4;
/// An insert that makes a group larger than this moves a bucket out of it.
const CROWDED: usize = 18;

pub struct SetSep {
    seed: u64,
    value_bits: u32,
    /// Groups in each block.
    block: u32,
    /// Each bucket's choice of group.
    choices: Cells,
    /// For each group, a function for each bit of a value.
    functions: Cells,
    /// The entries of the groups for which the search failed. Here and below, keys are hashed.
    fallback: HashMap<u64, u32>,
    groups: Vec<Vec<Entry>>,
}

impl SetSep {
    #[inline(always)]
    fn bucket(&self, hash: u64) -> u32 {
        scale(hash, self.groups.len() as u32 * GROUP_BUCKETS)
    }

    #[inline(always)]
    fn candidate(&self, bucket: u32, choice: u32) -> u32 {
        let first = bucket / (self.block * GROUP_BUCKETS) * self.block;
        first + scale(hash(bucket.into(), self.seed) << (16 * choice), self.block)
    }

    /// The key's hash, and its group.
    #[inline(always)]
    fn locate(&self, key: u64) -> (u64, u32) {
        let hash = hash(key, self.seed);
        let bucket = self.bucket(hash);
        (hash, self.candidate(bucket, self.choices.get(bucket)))
    }

    #[inline(always)]
    fn read(&self, (hash, group): (u64, u32)) -> Option<u32> {
        let function = |bit| self.functions.get(group * self.value_bits + bit);
        if function(0) == NO_FUNCTION {
            return self.fallback.get(&hash).copied();
        }
        Some((0..self.value_bits).fold(0, |value, bit| value | apply(function(bit), hash) << bit))
    }

    /// The bucket's choice that leads to the smallest group, and that group.
    fn lightest(&self, bucket: u32) -> (u32, u32) {
        let choices = (0..CHOICES).map(|choice| (choice, self.candidate(bucket, choice)));
        choices.min_by_key(|&(_, group)| self.groups[group as usize].len()).unwrap_or_default()
    }

    /// Searches again for each bit that is wrong for some key of the group.
    fn solve(&mut self, group: u32) {
        let (entries, first) = (&self.groups[group as usize], group * self.value_bits);
        if self.functions.get(first) == NO_FUNCTION {
            entries.iter().for_each(|entry| _ = self.fallback.remove(&entry.0));
            self.functions.set(first, 0);
        }
        for bit in 0..self.value_bits {
            let function = self.functions.get(first + bit);
            if entries.iter().all(|&(hash, value)| apply(function, hash) == value >> bit & 1) {
                continue;
            }
            let Some(function) = search(entries, bit) else {
                self.functions.set(first, NO_FUNCTION);
                return self.fallback.extend(entries);
            };
            self.functions.set(first + bit, function);
        }
    }

    /// Moves out the bucket that best evens the group with another, if any does.
    fn regroup(&mut self, group: u32) {
        let entries = &self.groups[group as usize];
        let moves = entries.iter().map(|entry| {
            let bucket = self.bucket(entry.0);
            let size = entries.iter().filter(|it| self.bucket(it.0) == bucket).count();
            let (choice, to) = self.lightest(bucket);
            ((self.groups[to as usize].len() + size).max(entries.len() - size), bucket, choice, to)
        });
        let Some((_, bucket, choice, to)) = moves.min().filter(|it| it.0 < entries.len()) else {
            return;
        };
        let (moved, kept): (Vec<_>, _) = entries.iter().partition(|it| self.bucket(it.0) == bucket);
        moved.iter().for_each(|entry: &Entry| _ = self.fallback.remove(&entry.0));
        self.groups[group as usize] = kept;
        self.groups[to as usize].extend(moved);
        self.choices.set(bucket, choice);
        self.solve(to);
    }

    fn find(&self, key: u64) -> Result<(u32, usize)> {
        let (hash, group) = self.locate(key);
        let at = self.groups[group as usize].iter().position(|entry| entry.0 == hash);
        Ok((group, at.context(ABSENT)?))
    }
}

impl Design for SetSep {
    const BUILDS: bool = true;

    fn new(params: &Params) -> Result<Self> {
        let groups = params.keys.div_ceil(GROUP_KEYS);
        let blocks = groups.div_ceil(BLOCK_GROUPS);
        let block = groups.div_ceil(blocks);
        Ok(Self {
            seed: params.seed,
            value_bits: params.value_bits,
            block: block as u32,
            choices: Cells::new(blocks * block * GROUP_BUCKETS as usize, CHOICES.ilog2()),
            functions: Cells::new(blocks * block * params.value_bits as usize, FUNCTION_BITS),
            fallback: HashMap::new(),
            groups: vec![Vec::new(); blocks * block],
        })
    }

    fn insert(&mut self, key: u64, value: u32) -> Result<()> {
        let (hash, group) = self.locate(key);
        self.groups[group as usize].push((hash, value));
        if self.groups[group as usize].len() > CROWDED {
            self.regroup(group);
        }
        self.solve(group);
        Ok(())
    }

    fn insert_batch(&mut self, entries: &[Entry], _threads: usize) -> Result<()> {
        let mut all: Vec<_> = self.groups.iter_mut().flat_map(std::mem::take).collect();
        all.extend(entries.iter().map(|&(key, value)| (hash(key, self.seed), value)));
        // Buckets are in the order of hashes. In each block, the largest chooses first.
        all.sort_unstable();
        let mut buckets: Vec<_> = all
            .chunk_by(|a, b| self.bucket(a.0) == self.bucket(b.0))
            .map(|entries| (self.bucket(entries[0].0), entries))
            .collect();
        buckets.sort_by_key(|it| (it.0 / (self.block * GROUP_BUCKETS), Reverse(it.1.len())));
        for (bucket, entries) in buckets {
            let (choice, group) = self.lightest(bucket);
            self.choices.set(bucket, choice);
            self.groups[group as usize].reserve_exact(entries.len());
            self.groups[group as usize].extend(entries);
        }
        self.fallback.clear();
        (0..self.groups.len() as u32).for_each(|group| self.solve(group));
        Ok(())
    }

    fn modify(&mut self, key: u64, value: u32) -> Result<()> {
        let (group, at) = self.find(key)?;
        self.groups[group as usize][at].1 = value;
        self.solve(group);
        Ok(())
    }

    fn remove(&mut self, key: u64) -> Result<()> {
        let (group, at) = self.find(key)?;
        self.fallback.remove(&self.groups[group as usize].swap_remove(at).0);
        Ok(())
    }

    #[inline]
    fn lookup(&self, key: u64) -> Option<u32> {
        self.read(self.locate(key))
    }

    fn lookup_batch(&self, keys: &[u64], values: &mut [u32]) {
        let locate = |key| {
            let (hash, group) = self.locate(key);
            self.functions.prefetch(group * self.value_bits);
            (hash, group)
        };
        staged(keys, values, locate, |place| self.read(place).unwrap_or(0));
    }

    fn stats(&self) -> Stats {
        let entries: usize = self.groups.iter().map(Vec::capacity).sum();
        Stats {
            lookup_bits: self.choices.size_in_bits()
                + self.functions.size_in_bits()
                + 8 * self.fallback.allocation_size() as u64,
            index_bits: Some(self.choices.size_in_bits()),
            control_bytes: entries * size_of::<Entry>() + size_of_val(&*self.groups),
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
        model::check::<SetSep>();
    }

    #[test]
    fn takes_the_papers_space() {
        assert!(model::bits_per_key::<SetSep>(50_000, 1) < 2.04);
    }

    #[test]
    fn single_inserts_keep_the_groups_even() {
        let mut table = SetSep::new(&model::params(10_000, 1)).unwrap();
        (0..10_000).for_each(|key| table.insert(key, key as u32 & 1).unwrap());
        // Left alone, the largest of these groups would have about 45 keys.
        assert!(table.groups.iter().all(|group| group.len() <= 24));
    }

    #[test]
    fn a_group_enters_the_fallback_and_leaves_it() {
        let mut table = SetSep::new(&model::params(16, 4)).unwrap();
        (0..60).for_each(|key| table.insert(key, key as u32 % 16).unwrap());
        assert_eq!(table.fallback.len(), 60);
        assert!((0..60).all(|key| table.lookup(key) == Some(key as u32 % 16)));
        (10..60).for_each(|key| table.remove(key).unwrap());
        table.modify(0, 0).unwrap();
        assert!(table.fallback.is_empty());
        assert!((0..10).all(|key| table.lookup(key) == Some(key as u32)));
    }
}
