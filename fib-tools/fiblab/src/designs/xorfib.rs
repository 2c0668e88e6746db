//! The switch's own table.

use std::num::NonZeroUsize;

use ::xorfib::{Config, Error, Table};
use anyhow::Result;
use fastrand::Rng;

use super::{Design, Entry, Params, Stats};

pub struct Xorfib {
    table: Table<u64>,
    config: Config,
    rng: Rng,
    rebuilds: u64,
    cells_written: u64,
}

impl Xorfib {
    /// Builds the table again under a new seed, with an entry that it refused.
    #[cold]
    fn rebuild(&mut self, key: u64, value: u32) -> Result<()> {
        let entries = self.table.iter().map(|(&key, value)| (key, value)).chain([(key, value)]);
        self.table = Table::build(self.config.seed(self.rng.u64(..)), entries)?;
        self.rebuilds += 1;
        Ok(())
    }
}

impl Design for Xorfib {
    fn new(params: &Params) -> Result<Self> {
        let config = Config::new(params.keys, params.value_bits)
            .cells_per_key(params.cells_per_key)
            .seed(params.seed);
        let rng = Rng::with_seed(params.seed);
        Ok(Self { table: Table::new(config)?, config, rng, rebuilds: 0, cells_written: 0 })
    }

    #[inline]
    fn insert(&mut self, key: u64, value: u32) -> Result<()> {
        match self.table.insert(key, value) {
            Ok(patch) => self.cells_written += patch.cells().len() as u64,
            Err(Error::NoRoom) => self.rebuild(key, value)?,
            Err(error) => return Err(error.into()),
        }
        Ok(())
    }

    #[inline]
    fn modify(&mut self, key: u64, value: u32) -> Result<()> {
        self.insert(key, value)
    }

    #[inline]
    fn remove(&mut self, key: u64) -> Result<()> {
        self.table.remove(&key).ok_or(Error::NotFound)?;
        Ok(())
    }

    #[inline]
    fn lookup(&self, key: u64) -> Option<u32> {
        Some(self.table.values().lookup(&key))
    }

    fn insert_batch(&mut self, mut entries: &[Entry], threads: usize) -> Result<()> {
        let threads = NonZeroUsize::new(threads).unwrap_or(NonZeroUsize::MIN);
        while let Err(refusal) = self.table.insert_batch(entries, threads, |patch| {
            self.cells_written += patch.cells().len() as u64;
        }) {
            let (key, value) = entries[refusal.index];
            self.rebuild(key, value)?;
            entries = &entries[refusal.index + 1..];
        }
        Ok(())
    }

    fn lookup_batch(&self, keys: &[u64], values: &mut [u32]) {
        self.table.values().lookup_batch(keys, values);
    }

    fn stats(&self) -> Stats {
        Stats {
            lookup_bits: 8 * self.table.values().as_bytes().len() as u64,
            control_bytes: self.table.assistant_bytes(),
            rebuilds: self.rebuilds,
            cells_written: Some(self.cells_written),
            ..Stats::default()
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn agrees_with_a_plain_map() {
        crate::designs::model::check::<super::Xorfib>();
    }
}
