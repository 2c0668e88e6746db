//! Ageing without timestamps in the data path.
//!
//! A sweep passes over the entries once in each period, a 64th of the ageing time. An eighth of
//! the ageing time after an entry was last heard, it gets a probe, which makes its next frame a
//! report. The next visit starts its clock, the probe being certainly in place by then, and it
//! expires when that clock reaches the ageing time. So it is never early. Each of the three steps
//! waits less than two and a half periods for its visit, so it is under a quarter late.

use xorfib_layout::Key;

use crate::{
    Millis,
    fdb::Fdb,
    generation::Cursor,
    port::Port,
    record::{Phase, Record, Stamp},
};

const PERIODS_PER_AGEING: Millis = 64;
const MIN_PERIOD: Millis = 50;
/// Well above the 17 ms for which the data path holds back a repeated report.
const MIN_TIME_TO_PROBE: Millis = 200;
/// The most entries that are visited at once.
const PIECE: usize = 512;

/// Decides which entries are due for a visit.
#[derive(Default)]
pub(crate) struct Sweep {
    /// The pass that is under way.
    cursor: Option<Cursor>,
    started: Millis,
    /// The entries that the pass began with, and those that it has visited.
    total: usize,
    visited: usize,
    generation: u64,
    /// How many passes have ended.
    pub passes: u64,
    /// Passes go at full speed until this many have ended.
    pub hurried_until: u64,
}

impl Sweep {
    pub fn period(ageing: Millis) -> Millis {
        (ageing / PERIODS_PER_AGEING).max(MIN_PERIOD)
    }

    /// Has every entry visited again, as soon as possible.
    pub fn hurry(&mut self) {
        self.hurried_until = self.passes + 1 + u64::from(self.cursor.is_some());
    }

    /// Visits a piece of the entries that are due, and counts them. `None` if none is due.
    pub fn advance(
        &mut self,
        fdb: &Fdb,
        now: Millis,
        ageing: Millis,
        mut visit: impl FnMut(Key, Record),
    ) -> Option<usize> {
        // A rebuild reorders the entries, so the pass has to start over and make up for that.
        if std::mem::replace(&mut self.generation, fdb.generation()) != self.generation
            && ageing != 0
        {
            self.hurry();
        }
        let (period, hurried) = (Self::period(ageing), self.passes < self.hurried_until);
        let overdue = hurried || ageing != 0 && now >= self.started + period;
        if self.cursor.is_none() && overdue {
            (self.started, self.total, self.visited) = (now, fdb.len(), 0);
            self.cursor = Some(Cursor::default());
        }
        let cursor = self.cursor.as_mut()?;
        let due = match now - self.started {
            elapsed if hurried || elapsed >= period => PIECE,
            elapsed => {
                ((self.total as u64 * elapsed / period) as usize).saturating_sub(self.visited)
            }
        };
        if due == 0 {
            return None;
        }
        let before = self.visited;
        let more = fdb.walk_records(cursor, due.min(PIECE), |key, record| {
            self.visited += 1;
            visit(key, record);
        });
        if !more {
            (self.cursor, self.passes) = (None, self.passes + 1);
        }
        Some(self.visited - before)
    }
}

/// What a visit does to a dynamic entry.
pub(crate) enum Verdict {
    Keep,
    /// It gets this phase, as of this time.
    Restamp(Phase, Millis),
    Expire,
}

/// `heard_until` is the time up to which every report has been seen.
pub(crate) fn age(
    record: Record,
    port: &Port,
    now: Millis,
    heard_until: Millis,
    ageing: Millis,
) -> Verdict {
    let stamp = Stamp::time(record.stamp(), now, ageing);
    match record.phase() {
        _ if ageing == 0 => Verdict::Keep,
        Phase::Heard if now >= stamp + (ageing / 8).max(MIN_TIME_TO_PROBE) => {
            Verdict::Restamp(Phase::Arming, now)
        }
        // A stamp is later than the step that set it, so this is a later step.
        Phase::Arming if now >= stamp => Verdict::Restamp(Phase::Watched, now),
        Phase::Watched if port.reports_lost_until >= stamp => {
            Verdict::Restamp(Phase::Watched, port.reports_lost_until)
        }
        Phase::Watched if heard_until >= stamp + ageing => Verdict::Expire,
        _ => Verdict::Keep,
    }
}
