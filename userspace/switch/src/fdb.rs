//! The entries, and their passage from one table to the next.
//!
//! A rebuild takes a [`Snapshot`] in pieces, while every change is logged. The next generation is
//! built from it elsewhere, and the log is replayed into that. From then on changes go to both,
//! until every port runs the new table.

use std::{collections::VecDeque, mem};

use xorfib::{Config, Error};
use xorfib_layout::Key;

use crate::{
    entry::Entry,
    generation::{Cursor, Generation},
    record::Record,
    updates::Updates,
    waiting,
};

/// Large enough for the allocator to hand each piece back to the kernel once it has been used.
const SNAPSHOT_PIECE: usize = 1 << 14;
const REPLAY_PIECE: usize = 2048;

pub struct Fdb {
    current: Generation,
    /// How many generations there have been.
    generation: u64,
    next: Option<Generation>,
    /// The changes that the next generation may lack, until they have all been replayed.
    log: Option<VecDeque<(Key, Option<Record>)>>,
}

/// A copy of the entries, from which the next generation is built.
#[derive(Default)]
pub struct Snapshot {
    pieces: Vec<Vec<(Key, u32)>>,
    cursor: Cursor,
}

impl Snapshot {
    /// The generation and its cells. It takes long for a large table, and may run on any thread.
    /// An update that needs more than `max_patch_cells` will count as failed.
    pub fn build(
        self,
        config: Config,
        max_patch_cells: usize,
    ) -> Result<(Generation, Vec<u8>), Error> {
        Generation::build(config, max_patch_cells, self.pieces.into_iter().flatten())
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Replay {
    More,
    /// Both generations now get every change.
    Done,
    /// The next generation has no room for a change that the current one has.
    Worse,
}

impl Fdb {
    pub const GROUPS: usize = waiting::SHARDS;

    /// No entries, and no table yet.
    pub(crate) fn new(seed: u64) -> Result<Self, Error> {
        let (current, _) = Generation::build(Config::new(0, 32).seed(seed), 0, [])?;
        Ok(Self { current, generation: 0, next: None, log: None })
    }

    pub fn len(&self) -> usize {
        self.current.len()
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    pub fn capacity(&self) -> usize {
        self.current.capacity()
    }

    /// Whether some change is missing from a table that frames may use.
    pub fn is_behind(&self) -> bool {
        self.in_use().any(|generation| generation.is_behind)
    }

    /// Whether such a table still has the code of an entry that has moved, gone or got a probe.
    pub fn has_stale_codes(&self) -> bool {
        self.in_use().any(|generation| generation.has_stale_codes)
    }

    /// Whether the current table has refused an update.
    pub fn update_failed(&self) -> bool {
        self.current.update_failed
    }

    /// Starts to load what an operation on `key` reads first. Call it about eight keys ahead.
    pub fn prefetch(&self, key: Key) {
        self.current.prefetch(key);
    }

    /// Prepares for this many deferred additions.
    pub fn expect(&mut self, entries: usize) {
        self.current.waiting.expect(entries);
    }

    /// One of [`Self::GROUPS`]. Deferred additions are made several times as fast one group after
    /// another, as a group's memory then stays in the cache.
    pub fn group(&self, key: Key) -> usize {
        self.current.waiting.index(key)
    }

    /// Visits about `limit` more entries, and says whether any are left.
    pub fn walk(
        &self,
        cursor: &mut Cursor,
        limit: usize,
        mut visit: impl FnMut(Key, Entry),
    ) -> bool {
        self.walk_records(cursor, limit, |key, record| visit(key, record.entry()))
    }

    /// What the cells of the current table, and of the next, must do since the last call.
    pub fn take_updates(&mut self) -> [Updates; 2] {
        let next = self.next.as_mut().map(|next| mem::take(&mut next.updates));
        [mem::take(&mut self.current.updates), next.unwrap_or_default()]
    }

    /// Adds a piece to the snapshot, and says whether more is to come. The first starts the log.
    pub fn copy(&mut self, snapshot: &mut Snapshot) -> bool {
        self.log.get_or_insert_default();
        let mut piece = Vec::with_capacity(SNAPSHOT_PIECE.min(self.len()));
        let keep = |key, record: Record| piece.push((key, record.0));
        let more = self.walk_records(&mut snapshot.cursor, SNAPSHOT_PIECE, keep);
        snapshot.pieces.push(piece);
        more
    }

    /// Takes in the generation that was built from the snapshot.
    pub fn stage(&mut self, next: Generation) {
        self.next = Some(next);
    }

    /// Replays a piece of the log into the staged generation.
    pub fn replay(&mut self) -> Replay {
        let (Some(next), Some(log)) = (&mut self.next, &mut self.log) else { return Replay::Done };
        for (key, record) in log.drain(..log.len().min(REPLAY_PIECE)) {
            next.put(key, record, true);
            let lost = record.is_some() && !next.is_placed(key) && self.current.is_placed(key);
            if lost || next.has_stale_codes {
                return Replay::Worse;
            }
        }
        if !log.is_empty() {
            return Replay::More;
        }
        self.log = None;
        Replay::Done
    }

    /// Ends the rebuild, and gives the generation that is left over: the old one if the log was
    /// replayed to its end, and otherwise the staged one.
    pub fn end_rebuild(&mut self) -> Option<Generation> {
        let replayed = self.log.take().is_none();
        let next = self.next.take()?;
        self.generation += u64::from(replayed);
        Some(if replayed { mem::replace(&mut self.current, next) } else { next })
    }

    pub(crate) fn get(&self, key: Key) -> Option<Record> {
        self.current.get(key)
    }

    /// Sets or removes the key's record, and gives the old one. See [`Generation::put`].
    pub(crate) fn put(&mut self, key: Key, record: Option<Record>, patch: bool) -> Option<Record> {
        match (&mut self.log, &mut self.next) {
            (Some(log), _) => log.push_back((key, record)),
            (None, Some(next)) => _ = next.put(key, record, patch),
            (None, None) => {}
        }
        self.current.put(key, record, patch)
    }

    pub(crate) fn walk_records(
        &self,
        cursor: &mut Cursor,
        limit: usize,
        visit: impl FnMut(Key, Record),
    ) -> bool {
        if cursor.generation != self.generation {
            *cursor = Cursor::at_start_of(self.generation);
        }
        self.current.walk(cursor, limit, visit)
    }

    pub(crate) fn generation(&self) -> u64 {
        self.generation
    }

    fn in_use(&self) -> impl Iterator<Item = &Generation> {
        [&self.current].into_iter().chain(self.next.as_ref().filter(|_| self.log.is_none()))
    }
}
