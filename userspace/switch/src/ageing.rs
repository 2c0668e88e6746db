//! Ageing without timestamps in the data path.
//!
//! A sweep visits every entry once in each period, a 32nd of the ageing time. Four periods after
//! an entry was last heard, it gets a probe, which makes its next frame a report. The next visit
//! starts its clock, the probe being certainly in place by then, and it expires when that clock
//! reaches the ageing time. So it is never early, and at most seven periods late.

use xorfib_layout::{Key, PortId};

use crate::{
    Kind, Millis, SHARDS, Switch,
    entry::{Phase, Record},
};

const PERIODS_PER_AGEING: Millis = 32;
/// Well above the 17 ms for which the data path holds back a repeated report.
const MIN_PERIOD: Millis = 50;
const PERIODS_BEFORE_PROBE: Millis = 4;
/// A step ends after this much work, where a visit counts one and a change 64.
const STEP_WORK: usize = 16_384;
const CHANGE_WORK: usize = 64;

pub(crate) struct Sweep {
    next_shard: usize,
    /// How many shards are overdue.
    due: usize,
    /// Up to when `due` is reckoned, in milliseconds times [`SHARDS`].
    reckoned: u64,
}

impl Sweep {
    pub fn new(now: Millis) -> Self {
        Self { next_shard: 0, due: 0, reckoned: now * SHARDS as u64 }
    }

    /// Has every entry visited as soon as possible.
    pub fn hurry(&mut self) {
        self.due = SHARDS;
    }
}

impl Switch {
    /// The longest that may pass between calls of [`Self::step`].
    pub fn step_interval(&self) -> Millis {
        if self.config.ageing == 0 { Millis::MAX } else { self.period() / 2 }
    }

    pub fn set_ageing(&mut self, ageing: Millis) {
        self.config.ageing = ageing;
    }

    /// Frames on the port may have gone unreported until now, so its silence proves nothing.
    pub fn postpone(&mut self, id: PortId, now: Millis) {
        self.ports[id.index()].iter_mut().for_each(|port| port.deaf_until = now);
    }

    /// Does a short piece of the sweep, and says whether more is due at once. The changes of one
    /// step must reach the data path before the next.
    ///
    /// `heard_until` is the time up to which every report has been passed to [`Self::see`].
    pub fn step(&mut self, now: Millis, heard_until: Millis) -> bool {
        self.reckon(now);
        let mut work = 0;
        let mut updates = Vec::new();
        while self.sweep.due > 0 && work < STEP_WORK {
            let index = self.sweep.next_shard;
            let shard = &self.fdb.shards[index];
            updates.extend(shard.iter().filter_map(|(&key, &record)| {
                Some((key, self.visit(key, record, now, heard_until)?))
            }));
            work += shard.len() + updates.len() * CHANGE_WORK;
            for (key, record) in updates.drain(..) {
                self.put(key, record);
            }
            let shard = &mut self.fdb.shards[index];
            if shard.len() < shard.capacity() / 8 {
                shard.shrink_to(shard.len() * 2);
            }
            self.sweep.next_shard = (index + 1) % SHARDS;
            self.sweep.due -= 1;
        }
        self.sweep.due > 0
    }

    fn period(&self) -> Millis {
        (self.config.ageing / PERIODS_PER_AGEING).max(MIN_PERIOD)
    }

    fn reckon(&mut self, now: Millis) {
        let period = self.period();
        let shards = (now * SHARDS as u64).saturating_sub(self.sweep.reckoned) / period;
        self.sweep.reckoned += shards * period;
        if self.config.ageing != 0 {
            self.sweep.due = (self.sweep.due as u64 + shards).min(SHARDS as u64) as usize;
        }
    }

    /// The entry's next record, or `Some(None)` if it is to go.
    fn visit(
        &self,
        key: Key,
        record: Record,
        now: Millis,
        heard_until: Millis,
    ) -> Option<Option<Record>> {
        if record.entry().kind != Kind::Dynamic {
            return None;
        }
        let (id, stamp) = (record.port(), record.stamp());
        let port = self.port(id)?;
        let owner = !self.config.follower;
        if owner && (stamp < port.flushed_at || !self.admits(id, key)) {
            return Some(None);
        }
        let ageing = self.config.ageing;
        match record.phase() {
            _ if ageing == 0 => None,
            Phase::Heard | Phase::Moved => (now >= stamp + PERIODS_BEFORE_PROBE * self.period())
                .then(|| Some(Record::new(id, Phase::Arming, now))),
            // A clock of whole milliseconds is up to one behind.
            Phase::Arming => Some(Some(Record::new(id, Phase::Watched, now + 1))),
            _ => (owner && heard_until >= stamp.max(port.deaf_until) + ageing).then_some(None),
        }
    }
}
