//! The entries of one table. Each is held once, as a key and a record in the assistant table.

use xorfib::{Assistant, Config, Error};
use xorfib_layout::{Code, Geometry, Hash, Key};

use crate::{record::Record, updates::Updates, waiting::Waiting};

/// Past its capacity, a table takes new keys down to this many cells for each. Further on, the
/// searches take longer than waiting for the next table.
const LEAST_CELLS_PER_KEY: f64 = 1.55;

/// The entries under one size and seed. A rebuild makes the next generation.
pub struct Generation {
    placed: Assistant<Key>,
    pub(crate) waiting: Waiting,
    pub(crate) updates: Updates,
    /// It places new keys until it has this many.
    limit: usize,
    max_patch_cells: usize,
    removals: u64,
    /// New keys are then not tried, as a failing search is the slowest.
    pub(crate) update_failed: bool,
    /// The cells give some key an outdated code, though its update was tried.
    pub(crate) has_stale_codes: bool,
    /// Some change has not reached the cells, for whatever reason.
    pub(crate) is_behind: bool,
}

/// A place in a walk over the entries, which may change between its steps.
///
/// An entry that exists throughout the walk is visited, and now and then more than once.
#[derive(Clone, Default)]
pub struct Cursor {
    /// Which generation the rest refers to. In another, the walk starts over.
    pub(crate) generation: u64,
    shard: usize,
    visited_from: Option<usize>,
}

impl Cursor {
    pub(crate) fn at_start_of(generation: u64) -> Self {
        Self { generation, ..Self::default() }
    }
}

impl Generation {
    /// A generation of `entries`, and its cells.
    pub(crate) fn build(
        config: Config,
        max_patch_cells: usize,
        entries: impl IntoIterator<Item = (Key, u32)>,
    ) -> Result<(Self, Vec<u8>), Error> {
        let bits = config.geometry()?.bits;
        let (placed, cells) = Assistant::build(config, entries, |word| Record(word).code(bits).0)?;
        let geometry = placed.geometry();
        let crowded = (geometry.cell_count() as f64 / LEAST_CELLS_PER_KEY) as usize;
        let generation = Self {
            limit: placed.capacity().max(crowded),
            placed,
            waiting: Waiting::new(geometry.seed),
            updates: Updates::default(),
            max_patch_cells,
            removals: 0,
            update_failed: false,
            has_stale_codes: false,
            is_behind: false,
        };
        Ok((generation, cells))
    }

    pub fn geometry(&self) -> Geometry {
        self.placed.geometry()
    }

    pub(crate) fn capacity(&self) -> usize {
        self.placed.capacity()
    }

    pub(crate) fn len(&self) -> usize {
        self.placed.len() + self.waiting.len()
    }

    pub(crate) fn prefetch(&self, key: Key) {
        self.placed.prefetch(&key);
    }

    pub(crate) fn is_placed(&self, key: Key) -> bool {
        self.placed.position(&key).is_some()
    }

    pub(crate) fn get(&self, key: Key) -> Option<Record> {
        match self.placed.position(&key) {
            Some(position) => self.record(position),
            None => self.waiting.get(key),
        }
    }

    /// Sets or removes the key's record, and gives the old one. With `patch` the cells follow if
    /// they can; without, that is left to the next rebuild.
    pub(crate) fn put(&mut self, key: Key, record: Option<Record>, patch: bool) -> Option<Record> {
        let Some(position) = self.placed.position(&key) else {
            return match record {
                None => self.waiting.remove(key),
                Some(record) if patch && self.place(key, record) => None,
                Some(record) => {
                    self.is_behind = true;
                    self.waiting.insert(key, record)
                }
            };
        };
        let (old, Geometry { seed, bits, .. }) = (self.record(position), self.geometry());
        // Forgetting a key leaves its cells, which would go on naming its port. Each removal needs
        // a code of its own: two equal ones can cancel in a third key's cells, and bring that back.
        self.removals += u64::from(record.is_none());
        let flood = || Code::invalid(bits, Hash::of(self.removals, !seed).mask());
        let code = record.map_or_else(flood, |record| record.code(bits));
        if old.map(|old| old.code(bits)) != Some(code) {
            match patch.then(|| self.placed.search(position)) {
                Some(Ok(cells)) if cells.len() <= self.max_patch_cells => {
                    self.updates.push(key, code, cells);
                }
                Some(_) => {
                    (self.update_failed, self.has_stale_codes, self.is_behind) = (true, true, true)
                }
                None => self.is_behind = true,
            }
        }
        match record {
            Some(record) => self.placed.set(position, record.0),
            None => _ = self.placed.swap_remove(position),
        }
        old
    }

    /// Gives a new key its cells, and says whether that worked.
    fn place(&mut self, key: Key, record: Record) -> bool {
        if self.waiting.get(key).is_some() {
            return false;
        }
        let (position, bits) = (self.placed.len(), self.geometry().bits);
        if !self.update_failed && position < self.limit {
            match self.placed.push(key, record.0) {
                Ok(cells) if cells.len() <= self.max_patch_cells => {
                    self.updates.push(key, record.code(bits), cells);
                    return true;
                }
                Ok(_) => _ = self.placed.swap_remove(position),
                Err(_) => {}
            }
        }
        self.update_failed = true;
        false
    }

    /// Visits about `limit` more entries, and says whether any are left.
    pub(crate) fn walk(
        &self,
        cursor: &mut Cursor,
        mut limit: usize,
        mut visit: impl FnMut(Key, Record),
    ) -> bool {
        while let Some(shard) = self.waiting.shard(cursor.shard) {
            if limit == 0 {
                return true;
            }
            limit = limit.saturating_sub(shard.len());
            shard.for_each(|(key, record)| visit(key, record));
            cursor.shard += 1;
        }
        // Downwards, because a removal moves the last entry down: it cannot slip past the cursor.
        let end = cursor.visited_from.unwrap_or(usize::MAX).min(self.placed.len());
        let start = end.saturating_sub(limit);
        let entries = (start..end).filter_map(|position| self.placed.get(position));
        entries.for_each(|(&key, word)| visit(key, Record(word)));
        cursor.visited_from = Some(start);
        start > 0
    }

    fn record(&self, position: usize) -> Option<Record> {
        self.placed.get(position).map(|(_, word)| Record(word))
    }
}
