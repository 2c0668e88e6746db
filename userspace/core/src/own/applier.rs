//! Making a command's edits, a piece at a time.

use xorfib_switch::{Fdb, Millis, Switch};

use crate::{authority::Progress, journal::Edit, state::State};

/// The edits that one step makes.
const PIECE: usize = 1024;
/// How many edits ahead the table's memory is fetched.
const PREFETCH: usize = 8;

#[derive(Default)]
pub struct Applier {
    /// Whether the edits reach the cells by a rebuild, once that is decided.
    deferred: Option<bool>,
    /// The edits that have been made, or put into groups.
    taken: usize,
    /// Deferred edits, by [`Fdb::group`], and how many of the last group have been made.
    groups: Vec<Vec<Edit>>,
    made: usize,
}

impl Applier {
    pub fn poll(&mut self, state: &mut State, edits: &[Edit], now: Millis) -> Progress<()> {
        let (table, switch) = (&mut state.table, &mut state.switch);
        self.deferred = self.deferred.or_else(|| table.begin_bulk(&mut switch.fdb, edits.len()));
        match self.deferred {
            None => return Progress::Waiting,
            Some(false) => apply(switch, next_piece(edits, &mut self.taken), now),
            Some(true) if self.taken < edits.len() => {
                let share = edits.len() / Fdb::GROUPS;
                self.groups.resize_with(Fdb::GROUPS, || Vec::with_capacity(share + share / 8));
                for &edit in next_piece(edits, &mut self.taken) {
                    self.groups[switch.fdb.group(edit.0)].push(edit);
                }
            }
            Some(true) => {
                let group = self.groups.last().map_or(&[][..], Vec::as_slice);
                switch.defer(true);
                apply(switch, next_piece(group, &mut self.made), now);
                switch.defer(false);
                if self.made == group.len() {
                    self.groups.pop();
                    self.made = 0;
                }
            }
        }
        let is_done = self.taken == edits.len() && self.groups.is_empty();
        if is_done { Progress::Done(()) } else { Progress::Busy }
    }
}

fn next_piece<'a>(edits: &'a [Edit], position: &mut usize) -> &'a [Edit] {
    let piece = &edits[*position..edits.len().min(*position + PIECE)];
    *position += piece.len();
    piece
}

fn apply(switch: &mut Switch, edits: &[Edit], now: Millis) {
    for (index, &(key, entry)) in edits.iter().enumerate() {
        if let Some(&(later, _)) = edits.get(index + PREFETCH) {
            switch.fdb.prefetch(later);
        }
        match entry {
            Some((port, kind)) => switch.set(key, port, kind, now),
            None => switch.remove(key),
        }
    }
}
