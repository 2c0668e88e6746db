//! Making the table equal to the bridge's by listing that: at the start, and after lost events.

use std::{collections::HashSet, mem};

use anyhow::Result;
use tracing::{info, warn};
use xorfib_layout::Key;
use xorfib_net::FdbEntry;
use xorfib_switch::{Cursor, Millis};

use super::members::Members;
use crate::{action::Action, state::State};

/// A deletion during a listing can hide another entry from it. There are this many in a row at most.
const ROUNDS: usize = 3;
const PIECE: usize = 512;
const RETRY: Millis = 1000;

#[derive(Default)]
pub struct Listing {
    stage: Stage,
    /// The listings that have ended since events were last lost. Only the first removes entries.
    rounds: usize,
    /// The keys of which events have brought later news than the listing has.
    touched: HashSet<Key>,
    saw_deletion: bool,
    started_at: Millis,
    retry_at: Millis,
    pub problem: Option<String>,
}

#[derive(Default)]
enum Stage {
    #[default]
    Due,
    Reading,
    /// What is being read is out of date already.
    Abandoned,
    Read(Vec<FdbEntry>),
    Pruning {
        entries: Vec<FdbEntry>,
        defer: bool,
        cursor: Cursor,
    },
    Adding {
        entries: Vec<FdbEntry>,
        defer: bool,
        done: usize,
    },
    Settling,
    Done,
}

impl Listing {
    /// Whether the table may have entries that the bridge has not.
    pub fn is_stale(&self) -> bool {
        self.rounds == 0
    }

    pub fn start_over(&mut self, state: &mut State) {
        state.table.end_bulk(&state.switch.fdb);
        let reading = matches!(self.stage, Stage::Reading | Stage::Abandoned);
        (self.stage, self.rounds) = (if reading { Stage::Abandoned } else { Stage::Due }, 0);
    }

    /// An event has set or deleted the key's entry.
    pub fn touch(&mut self, key: Key, deleted: bool) {
        if !matches!(self.stage, Stage::Due | Stage::Abandoned | Stage::Settling | Stage::Done) {
            self.touched.insert(key);
            self.saw_deletion |= deleted;
        }
    }

    pub fn listed(&mut self, entries: Result<Vec<FdbEntry>>, now: Millis) {
        self.problem = entries
            .as_ref()
            .err()
            .map(|error| format!("cannot list the bridge's entries: {error:#}"));
        if let Some(problem) = &self.problem {
            warn!("{problem}");
            self.retry_at = now + RETRY;
        }
        self.stage = match (&self.stage, entries) {
            (Stage::Reading, Ok(entries)) => Stage::Read(entries),
            _ => Stage::Due,
        };
    }

    /// Does a short piece of any listing, and says whether more is due at once. `drained` tells
    /// that no event is waiting.
    pub fn step(
        &mut self,
        state: &mut State,
        members: &mut Members,
        bridge: Option<u32>,
        drained: bool,
        now: Millis,
    ) -> bool {
        self.stage = match mem::take(&mut self.stage) {
            // Until its queue has been emptied, the kernel drops further events with no word.
            Stage::Due if drained && now >= self.retry_at => {
                (self.touched, self.saw_deletion, self.started_at) = (HashSet::new(), false, now);
                state.actions.extend(bridge.map(Action::ListBridge));
                if bridge.is_some() { Stage::Reading } else { Stage::Read(Vec::new()) }
            }
            Stage::Read(entries) if !self.is_stale() => {
                Stage::Adding { entries, defer: false, done: 0 }
            }
            Stage::Read(entries) => {
                match state.table.begin_bulk(&mut state.switch.fdb, entries.len()) {
                    Some(defer) => Stage::Pruning { entries, defer, cursor: Cursor::default() },
                    None => {
                        self.stage = Stage::Read(entries);
                        return false;
                    }
                }
            }
            Stage::Pruning { entries, defer, mut cursor } => {
                match self.prune(state, &entries, defer, &mut cursor) {
                    true => Stage::Pruning { entries, defer, cursor },
                    false => Stage::Adding { entries, defer, done: 0 },
                }
            }
            Stage::Adding { entries, defer, done } if done < entries.len() => {
                let piece = entries[done..].iter().take(PIECE);
                state.switch.defer(defer);
                for &entry in piece.filter(|entry| !self.touched.contains(&entry.key)) {
                    if self.is_stale() || state.switch.get(entry.key).is_none() {
                        members.set_entry(state, entry, now);
                    }
                }
                state.switch.defer(false);
                Stage::Adding { entries, defer, done: done + PIECE }
            }
            Stage::Adding { entries, .. } => {
                info!(
                    entries = entries.len(),
                    ms = now - self.started_at,
                    "listed the bridge's entries"
                );
                state.table.end_bulk(&state.switch.fdb);
                self.stage = Stage::Settling;
                return true;
            }
            Stage::Settling if !state.switch.fdb.is_behind() => {
                (self.rounds, self.touched) = (self.rounds + 1, HashSet::new());
                if self.saw_deletion && self.rounds < ROUNDS { Stage::Due } else { Stage::Done }
            }
            waiting => waiting,
        };
        matches!(self.stage, Stage::Read(_) | Stage::Pruning { .. } | Stage::Adding { .. })
    }

    /// Removes some of the entries that the listing lacks, and says whether more are to be checked.
    fn prune(
        &self,
        state: &mut State,
        entries: &[FdbEntry],
        defer: bool,
        cursor: &mut Cursor,
    ) -> bool {
        let mut gone = Vec::new();
        let more = state.switch.fdb.walk(cursor, PIECE, |key, _| {
            let listed = entries.binary_search_by_key(&key, |entry| entry.key).is_ok();
            gone.extend((!listed && !self.touched.contains(&key)).then_some(key));
        });
        state.switch.defer(defer);
        gone.into_iter().for_each(|key| state.switch.remove(key));
        state.switch.defer(false);
        more
    }
}
