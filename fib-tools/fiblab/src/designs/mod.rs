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

use crate::compare::{Bench, Subject};
use coloring::Coded;
pub use coloring::Shifting;
pub use filtered::{Bloom, Filtered};
use mapembed::{Expanding, MapEmbed};
use vision_paper::{VisionGuarded, VisionPaper, VisionSimple};

/// Every design, in the order of the report. The first is the switch's own.
pub static ALL: &[Listing] = &[
    Listing::of::<xorfib::Xorfib>("xorfib", "The switch's own table: three cells, XORed"),
    Listing::of::<VisionPaper>("vision-paper", "VisionEmbedder's Algorithm 2, as in its paper"),
    Listing::of::<hashmap::HashMap>("hashmap", "hashbrown's SwissTable, which stores the keys"),
    Listing::of::<bloomier::Bloomier>("bloomier", "Three cells, XORed; an update solves it anew"),
    Listing::of::<othello::Othello>("othello", "Two cells, XORed; the keys form a forest"),
    Listing::of::<ludo::Ludo>("ludo", "Cuckoo buckets of values, found through an Othello"),
    Listing::of::<Shifting>("coloring", "A graph in four colours; a few keys read wrong values"),
    Listing::of::<MapEmbed>("mapembed", "A perfect hash over buckets that store the keys"),
    Listing::of::<retrieval::Retrieval>("retrieval", "Systems of 64 equations, in two levels"),
    Listing::of::<setsep::SetSep>("setsep", "A hash function, found by search, for every 16 keys"),
    Listing::variant::<VisionSimple>(
        "vision-simple",
        "vision-paper with random updates, in more cells",
    ),
    Listing::variant::<VisionGuarded>("vision-guarded", "vision-paper that avoids changed cells"),
    Listing::variant::<Coded>("coloring-coded", "coloring with a graph for each bit of a value"),
    Listing::variant::<Filtered<Shifting>>("coloring-bloom", "coloring behind a Bloom filter"),
    Listing::variant::<Expanding>("mapembed-expanding", "mapembed that doubles three times"),
];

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

/// A design under its name.
#[derive(Debug)]
pub struct Listing {
    /// As `--tables` takes it.
    pub name: &'static str,
    /// One line, for the help and the report.
    pub about: &'static str,
    /// Measured only when `--tables` names it.
    pub variant: bool,
    /// The measurements, compiled for this design so that no timed loop makes a dynamic call.
    pub subject: fn() -> Box<dyn Subject>,
}

impl Listing {
    const fn of<D: Design>(name: &'static str, about: &'static str) -> Self {
        Self { name, about, variant: false, subject: Bench::<D>::boxed }
    }

    const fn variant<D: Design>(name: &'static str, about: &'static str) -> Self {
        Self { variant: true, ..Self::of::<D>(name, about) }
    }
}
