//! What every design is given: the same entries, lookups and updates.

use std::time::Duration;

use clap::ValueEnum;
use fastrand::Rng;

use crate::{
    cli,
    designs::{Entry, Params},
};

/// Lookups in one timed pass: too many for a branch predictor to learn.
const PROBES: usize = 1 << 20;
const STRANGERS: usize = 100_000;
const DEFAULT_STEPS: usize = 100_000;
/// Some designs rebuild on every update, so the default number of steps has a time limit.
const DEFAULT_PATIENCE: Duration = Duration::from_millis(100);

pub struct Workload {
    /// Where the entries came from, for the report.
    pub source: String,
    pub params: Params,
    pub threads: usize,
    /// In the order of insertion.
    pub entries: Vec<Entry>,
    /// Values run from 0 to this.
    pub max_value: u32,
    /// Stored keys, drawn at random.
    pub probes: Vec<u64>,
    /// Keys that are never stored.
    pub strangers: Vec<u64>,
    /// The entries in the order of deletion, and then those that take their places, one a step.
    pub queue: Vec<Entry>,
    /// How long each kind of update may go on.
    pub patience: Duration,
}

impl Workload {
    pub fn new(args: &cli::Compare) -> Self {
        // Keys, values and hash seeds each take a stream of their own.
        let mut rng = Rng::with_seed(args.seed);
        let mut keys = args.pattern.keys(rng.u64(..));
        let value_bits = args.value_bits.unwrap_or(8);
        let max_value = u32::MAX >> (32 - value_bits);
        let entries: Vec<_> =
            keys.by_ref().take(args.keys).map(|key| (key, rng.u32(..=max_value))).collect();
        let pattern = args.pattern.to_possible_value().expect("no pattern is hidden");

        let mut queue = entries.clone();
        rng.shuffle(&mut queue);
        let newcomers = keys.by_ref().take(args.steps.unwrap_or(DEFAULT_STEPS));
        queue.extend(newcomers.map(|key| (key, rng.u32(..=max_value))));
        Self {
            source: format!("generated MACs ({})", pattern.get_name()),
            params: Params {
                keys: entries.len(),
                value_bits,
                cells_per_key: args.cells_per_key,
                seed: rng.u64(..),
            },
            threads: args.threads,
            max_value,
            probes: (0..PROBES).map(|_| entries[rng.usize(..entries.len())].0).collect(),
            strangers: keys.take(STRANGERS).collect(),
            queue,
            patience: if args.steps.is_some() { Duration::MAX } else { DEFAULT_PATIENCE },
            entries,
        }
    }

    /// The most updates of each kind.
    pub fn steps(&self) -> usize {
        self.queue.len() - self.entries.len()
    }

    /// The parameters of the `nth` table of a design.
    pub fn params(&self, nth: usize) -> Params {
        let seed = Rng::with_seed(self.params.seed.wrapping_add(nth as u64)).u64(..);
        Params { seed, ..self.params }
    }
}
