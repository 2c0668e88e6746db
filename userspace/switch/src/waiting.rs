//! Entries that wait for a table with room for them. It is empty but during growth and imports.

use std::hash::BuildHasher;

use foldhash::{HashMap, quality::FixedState};
use xorfib_layout::Key;

use crate::record::Record;

/// Many small maps instead of one, so that growing or listing one never holds up learning.
pub(crate) const SHARDS: usize = 1024;

pub(crate) struct Waiting {
    /// Allocated on first use.
    shards: Vec<HashMap<Key, Record>>,
    /// Under a secret seed, as senders choose their addresses.
    spread: FixedState,
    len: usize,
    /// The room that a shard gets with its first entry.
    share: usize,
}

impl Waiting {
    pub fn new(seed: u64) -> Self {
        Self { shards: Vec::new(), spread: FixedState::with_seed(seed), len: 0, share: 0 }
    }

    pub fn len(&self) -> usize {
        self.len
    }

    /// Spares the shards from growing step by step while this many entries arrive.
    pub fn expect(&mut self, entries: usize) {
        self.share = entries / SHARDS;
    }

    pub fn get(&self, key: Key) -> Option<Record> {
        self.shards.get(self.index(key))?.get(&key).copied()
    }

    pub fn insert(&mut self, key: Key, record: Record) -> Option<Record> {
        self.shards.resize_with(SHARDS, HashMap::default);
        let index = self.index(key);
        let shard = &mut self.shards[index];
        if shard.capacity() == 0 {
            shard.reserve(self.share);
        }
        let old = shard.insert(key, record);
        self.len += usize::from(old.is_none());
        old
    }

    pub fn remove(&mut self, key: Key) -> Option<Record> {
        let index = self.index(key);
        let old = self.shards.get_mut(index)?.remove(&key);
        self.len -= usize::from(old.is_some());
        old
    }

    /// The entries of one shard; `None` past the last.
    pub fn shard(&self, index: usize) -> Option<impl ExactSizeIterator<Item = (Key, Record)>> {
        Some(self.shards.get(index)?.iter().map(|(&key, &record)| (key, record)))
    }

    pub fn index(&self, key: Key) -> usize {
        self.spread.hash_one(key) as usize % SHARDS
    }
}
