//! The entries, in many small hash maps. Growing, sweeping or listing one of them is quick, so
//! no step holds up learning however large the table is.

use std::hash::BuildHasher;

use foldhash::{HashMap, quality::RandomState};
use xorfib_layout::Key;

use crate::entry::Record;

/// How many parts the entries are in. A key stays in its part for the life of the switch.
pub const SHARDS: usize = 1024;

pub(crate) type Shard = HashMap<Key, Record>;

pub(crate) struct Fdb {
    pub shards: Vec<Shard>,
    /// Seeded at random, as senders choose their addresses.
    spread: RandomState,
}

impl Fdb {
    pub fn new() -> Self {
        let shards = (0..SHARDS).map(|_| Shard::default()).collect();
        Self { shards, spread: RandomState::default() }
    }

    pub fn get(&self, key: Key) -> Option<Record> {
        self.shards[self.index(key)].get(&key).copied()
    }

    /// Sets or removes the key's record, and returns the old one.
    pub fn put(&mut self, key: Key, record: Option<Record>) -> Option<Record> {
        let index = self.index(key);
        match record {
            Some(record) => self.shards[index].insert(key, record),
            None => self.shards[index].remove(&key),
        }
    }

    pub fn index(&self, key: Key) -> usize {
        self.spread.hash_one(key) as usize % SHARDS
    }
}
