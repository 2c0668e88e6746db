//! The command line.

use std::path::PathBuf;

use clap::{
    Parser, Subcommand,
    builder::{PossibleValue, PossibleValuesParser, RangedU64ValueParser, TypedValueParser},
    value_parser,
};

use crate::{
    designs::{self, Listing},
    kernel,
    keys::Pattern,
};

/// The most keys in one comparison: as many as the switch learns.
pub const MAX_KEYS: usize = 1 << 24;

/// Compare designs for a MAC table, and benchmark the xorfib switch
#[derive(Parser)]
#[command(version, after_help = "Example:\n  fiblab compare --keys 100000")]
pub struct Cli {
    /// Print one JSON document
    #[arg(short, long, global = true)]
    pub json: bool,
    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Put the same entries into each table design, and measure space, speed and errors
    #[command(after_help = "Examples:
  fiblab compare switch.txt --html report.html
  bridge fdb show | fiblab compare - --value-bits 16
  fiblab -j compare --keys 100000 --pattern sequential --tables hashmap")]
    Compare(Compare),
    /// Measure xorfib's own table across sizes: each kind of insert, SIMD lookups, and threads
    #[command(after_help = "Examples:
  fiblab table --keys 10000,1000000
  fiblab -j table --keys 1000000 --pattern random,sequential,vendors")]
    Table(crate::table::Args),
    /// Simulate web caches that share documents, by Summary Cache and by the coloring embedder
    #[command(after_help = "Example:\n  fiblab caches --proxies 16")]
    Caches(crate::caches::Args),
    /// Time the XDP program in the kernel, beside the same program over a BPF hash map
    #[command(
        after_help = "Example:\n  sudo fiblab datapath --entries 1000,1000000 --svg cost.svg"
    )]
    Datapath(kernel::datapath::Options),
    /// Send frames through veths and a real fibd, beside the Linux bridge
    #[command(after_help = "Example:\n  sudo fiblab switch --entries 1000 --only frames,tcp")]
    Switch(kernel::switch::Options),
}

#[derive(Parser)]
pub struct Compare {
    /// A MAC table or a capture, in any form that `fibctl import` reads; - for standard input
    pub file: Option<PathBuf>,
    /// How many keys to generate, or to take from the top of FILE [default: 1000000, or all]
    #[arg(long, value_name = "N", value_parser = count(MAX_KEYS))]
    pub keys: Option<usize>,
    /// How the generated MACs are spread
    #[arg(long, value_enum, default_value_t = Pattern::Random)]
    pub pattern: Pattern,
    /// The width of a value, 1 to 32 [default: 8, or the fewest that number FILE's ports]
    #[arg(long, value_name = "L", value_parser = value_parser!(u32).range(1..=32))]
    pub value_bits: Option<u32>,
    /// The density of xorfib and vision-paper; the other designs keep their own
    #[arg(long, value_name = "R", default_value_t = 1.7, value_parser = cells_per_key)]
    pub cells_per_key: f64,
    /// Threads that look up, and that insert where the design can
    #[arg(long, value_name = "T", default_value_t = 1, value_parser = count(256))]
    pub threads: usize,
    /// The designs to measure [default: all but the variants]
    #[arg(long, value_name = "A,B,...", value_delimiter = ',', value_parser = table())]
    pub tables: Vec<&'static Listing>,
    /// Also write the report as a page with plots
    #[arg(long, value_name = "FILE")]
    pub html: Option<PathBuf>,
    /// Repeat every measurement on this many tables, each with its own hash seed
    #[arg(long, value_name = "N", default_value_t = 3, value_parser = count(1000))]
    pub rounds: usize,
    /// Fill at least this many tables, to count rare rebuilds [default: one a round]
    #[arg(long, value_name = "N", value_parser = count(1_000_000))]
    pub fills: Option<usize>,
    /// Changes, and delete-and-insert steps, in each round, for at most 30 s each [default:
    /// 100000, for at most 0.1 s]
    #[arg(long, value_name = "N", value_parser = count(MAX_KEYS))]
    pub steps: Option<usize>,
    /// Decides the generated keys, the values and the hash seeds
    #[arg(long, value_name = "N", default_value_t = 1)]
    pub seed: u64,
    /// Report how many entries fit in this many block RAMs of 36 Kibit
    #[arg(long, value_name = "N", default_value_t = 100, value_parser = count(1_000_000))]
    pub brams: usize,
}

/// Parses a number from 1 to `most`.
pub fn count(most: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most as u64)
}

pub fn cells_per_key(text: &str) -> Result<f64, &'static str> {
    let ratio = text.parse().ok().filter(|ratio| (1.0..=16.0).contains(ratio));
    ratio.ok_or("expected a number from 1 to 16")
}

fn table() -> impl TypedValueParser<Value = &'static Listing> {
    let names = designs::ALL.iter().map(|it| PossibleValue::new(it.name).help(it.about));
    PossibleValuesParser::new(names)
        .try_map(|name| designs::ALL.iter().find(|it| it.name == name).ok_or("no such table"))
}
