//! The designs that can be compared, by name.

use super::bench::{Bench, Subject};
use crate::designs::{
    Bloomier, Coded, Design, Expanding, Filtered, HashMap, Ludo, MapEmbed, Othello, Retrieval,
    SetSep, Shifting, VisionGuarded, VisionPaper, VisionSimple, Xorfib,
};

/// Every design, in the order of the report. The first is the switch's own.
pub static ALL: &[Listing] = &[
    Listing::of::<Xorfib>("xorfib", "The switch's own table: three cells, XORed"),
    Listing::of::<VisionPaper>(
        "vision-paper",
        "VisionEmbedder's Algorithm 2; 1.5x its authors' inserts, 0.7x their lookups",
    ),
    Listing::of::<HashMap>("hashmap", "hashbrown's SwissTable, which stores the keys"),
    Listing::of::<Bloomier>("bloomier", "Three cells, XORed; an update solves it anew"),
    Listing::of::<Othello>("othello", "Two cells, XORed; the keys form a forest"),
    Listing::of::<Ludo>("ludo", "Cuckoo buckets of values, found through an Othello"),
    Listing::of::<Shifting>("coloring", "A graph in four colours; a few keys read wrong values"),
    Listing::of::<MapEmbed>("mapembed", "A perfect hash over buckets that store the keys"),
    Listing::of::<Retrieval>("retrieval", "Systems of 64 equations, in two levels"),
    Listing::of::<SetSep>("setsep", "A hash function, found by search, for every 16 keys"),
    Listing::variant::<VisionSimple>(
        "vision-simple",
        "vision-paper with random updates, in more cells",
    ),
    Listing::variant::<VisionGuarded>("vision-guarded", "vision-paper that avoids changed cells"),
    Listing::variant::<Coded>("coloring-coded", "coloring with a graph for each bit of a value"),
    Listing::variant::<Filtered<Shifting>>("coloring-bloom", "coloring behind a Bloom filter"),
    Listing::variant::<Expanding>("mapembed-expanding", "mapembed that doubles three times"),
];

/// The switch's own table.
pub static XORFIB: &Listing = &ALL[0];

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
