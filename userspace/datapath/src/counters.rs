//! Reading what the programs have counted.

use std::{
    path::PathBuf,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use anyhow::{Context, Result};
use xorfib_abi::Counter;
use xorfib_layout::PortId;

use crate::array::SharedArray;

/// The counts of the ports that have left, at the map's end, which no program reaches.
const DEPARTED_WORDS: usize = 2 * Counter::WORDS_PER_PORT;

pub struct Counters {
    pub array: SharedArray,
}

impl Counters {
    /// Goes on from the counters pinned at `path`, if there are any.
    pub fn new(path: Option<PathBuf>) -> Result<Self> {
        let cpus = aya::util::nr_cpus().map_err(|(_, error)| error).context("cannot count CPUs")?;
        let words = cpus * Counter::WORDS_PER_CPU + Counter::SPARE_WORDS;
        let pinned = path.and_then(|path| SharedArray::reopen(&path, words));
        Ok(Self { array: pinned.map_or_else(|| SharedArray::new("xorfib_counters", words), Ok)? })
    }

    pub fn cpus(&self) -> usize {
        self.array.words().len() / Counter::WORDS_PER_CPU
    }

    pub fn of(&self, id: PortId) -> PortCounters<'_> {
        let (per_cpu, spare) = self.array.words().split_at(self.cpus() * Counter::WORDS_PER_CPU);
        PortCounters { per_cpu, spare, id }
    }

    pub fn departed(&self, counter: Counter) -> u64 {
        departed(self.array.words())[counter as usize].load(Relaxed)
    }
}

fn departed(words: &[AtomicU64]) -> &[AtomicU64] {
    &words[words.len() - DEPARTED_WORDS..]
}

/// One port's counters.
pub struct PortCounters<'a> {
    per_cpu: &'a [AtomicU64],
    spare: &'a [AtomicU64],
    id: PortId,
}

impl PortCounters<'_> {
    /// The sum over all CPUs.
    pub fn get(&self, counter: Counter) -> u64 {
        if counter.is_shared() {
            return self.spare[counter.shared_word(self.id)].load(Relaxed);
        }
        let cpus = self.per_cpu.chunks_exact(Counter::WORDS_PER_CPU);
        cpus.map(|words| words[counter.word(self.id)].load(Relaxed)).fold(0, u64::wrapping_add)
    }

    /// Moves the counts to [`crate::Maps::departed`], as a new port may take this one's number.
    pub fn retire(&self) {
        let transfer = |counts: &[AtomicU64], totals: &[AtomicU64]| {
            for (count, total) in counts.iter().zip(totals) {
                total.fetch_add(count.swap(0, Relaxed), Relaxed);
            }
        };
        let (totals, shared_totals) = departed(self.spare).split_at(Counter::WORDS_PER_PORT);
        for words in self.per_cpu.chunks_exact(Counter::WORDS_PER_CPU) {
            transfer(&words[Counter::Forwarded.word(self.id)..], totals);
        }
        let shared = &self.spare[Counter::Locked.shared_word(self.id)..];
        transfer(&shared[..Counter::SHARED_PER_PORT], shared_totals);
    }
}
