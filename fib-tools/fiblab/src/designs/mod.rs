//! The table designs, behind one trait.

mod bloomier;
mod coloring;
mod filtered;
mod hashmap;
mod ludo;
mod mapembed;
#[cfg(test)]
mod model;
mod othello;
mod parts;
mod retrieval;
mod setsep;
mod vision_paper;
mod xorfib;

use anyhow::Result;

pub use self::xorfib::Xorfib;
pub use bloomier::Bloomier;
pub use coloring::{Coded, Shifting};
pub use filtered::{Bloom, Filtered};
pub use hashmap::HashMap;
pub use ludo::Ludo;
pub use mapembed::{Expanding, MapEmbed};
pub use othello::Othello;
pub use retrieval::Retrieval;
pub use setsep::SetSep;
pub use vision_paper::{VisionGuarded, VisionPaper, VisionSimple};

/// A key (the number in a [`xorfib_layout::Key`]) and its value.
pub type Entry = (u64, u32);

/// What a table is made for.
#[derive(Clone, Copy, Debug)]
pub struct Params {
    /// The most keys that it will hold at once; at least 1.
    pub keys: usize,
    /// 1 to 32. Every value fits.
    pub value_bits: u32,
    /// For the designs whose density is a free choice.
    pub cells_per_key: f64,
    /// Decides the hash functions and every random choice.
    pub seed: u64,
}

/// A table's size, and its work so far.
#[derive(Clone, Copy, Debug, Default)]
pub struct Stats {
    /// Everything that a lookup may read.
    pub lookup_bits: u64,
    /// The part of that which only says where the value is, if the design has such an index.
    pub index_bits: Option<u64>,
    /// What only updates need, as allocated.
    pub control_bytes: usize,
    /// How often the whole table was made again.
    pub rebuilds: u64,
    /// Cells written by all updates, if the design counts them.
    pub cells_written: Option<u64>,
}

/// A map from keys to small values, which need not know its own keys.
///
/// A design that cannot place a key rebuilds itself, and counts that. An error means that it
/// gives up, and the table is not used again.
pub trait Design: Sized + Sync + 'static {
    /// Whether [`Self::insert_batch`] builds the table from all its keys, instead of updating it.
    const BUILDS: bool = false;

    /// An empty table, or the reason why the design cannot serve `params`.
    fn new(params: &Params) -> Result<Self>;

    /// Adds a key that is absent.
    fn insert(&mut self, key: u64, value: u32) -> Result<()>;

    /// Changes the value of a key that is present.
    fn modify(&mut self, key: u64, value: u32) -> Result<()>;

    /// Deletes a key that is present.
    fn remove(&mut self, key: u64) -> Result<()>;

    /// The key's value, or `None` if the design can tell that it has none. Mark it `#[inline]`.
    fn lookup(&self, key: u64) -> Option<u32>;

    /// The size now, and the work since [`Self::new`].
    fn stats(&self) -> Stats;

    /// Adds distinct keys that are absent, on up to `threads` threads.
    fn insert_batch(&mut self, entries: &[Entry], _threads: usize) -> Result<()> {
        entries.iter().try_for_each(|&(key, value)| self.insert(key, value))
    }

    /// Looks up as many keys as there are `values`. An absent key gets any value.
    fn lookup_batch(&self, keys: &[u64], values: &mut [u32]) {
        for (&key, value) in keys.iter().zip(values) {
            *value = self.lookup(key).unwrap_or(0);
        }
    }
}
