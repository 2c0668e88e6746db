//! Ports and entries, and what sightings, edits and the time do to them.

use std::mem;

use xorfib_layout::{Hash, Key, MAX_PORTS, PortId};

use crate::{
    Millis,
    ageing::{self, Sweep, Verdict},
    entry::{Change, Entry, Kind},
    fdb::Fdb,
    port::{Port, PortSettings},
    record::{EPOCHS, Phase, Record, Stamp},
};

/// Two moves closer together than this are a flap.
const FLAP: Millis = 1000;
const RECENT_MOVES: usize = 1024;
/// A step of the sweep ends after this much work, where a visit counts one and a change 64.
const STEP_WORK: usize = 16_384;
const CHANGE_WORK: usize = 64;

#[derive(Clone, Copy, Debug)]
pub struct Config {
    pub vlan_aware: bool,
    /// Zero for never.
    pub ageing: Millis,
    /// Learning stops here.
    pub max_entries: usize,
    /// Whether the sweep removes entries. Otherwise it only probes them.
    pub expires: bool,
}

/// What a frame from a source turned out to mean.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Sighting {
    Learned,
    Refreshed,
    Moved {
        from: PortId,
        flapping: bool,
    },
    /// The port or the switch is at its limit.
    Refused,
    Ignored,
}

pub struct Switch {
    config: Config,
    /// The entries, to read and to rebuild. They change only through the switch.
    pub fdb: Fdb,
    ports: Vec<Option<Box<Port>>>,
    sweep: Sweep,
    /// The last move of each of a few keys, by their hash.
    recent_moves: Vec<Option<(Key, Millis)>>,
    /// Whether changes reach the cells now, rather than with the next rebuild.
    patching: bool,
    changes: Vec<Change>,
    changed_ports: Vec<PortId>,
}

impl Switch {
    /// A switch with no table yet: its entries wait for the first rebuild. `seed` must be secret.
    pub fn new(config: Config, seed: u64) -> Result<Self, xorfib::Error> {
        Ok(Self {
            config,
            fdb: Fdb::new(seed)?,
            ports: vec![None; MAX_PORTS],
            sweep: Sweep::default(),
            recent_moves: vec![None; RECENT_MOVES],
            patching: true,
            changes: Vec::new(),
            changed_ports: Vec::new(),
        })
    }

    pub fn config(&self) -> Config {
        self.config
    }

    pub fn set_ageing(&mut self, ageing: Millis) {
        self.config.ageing = ageing;
    }

    /// The changes since the last call, oldest first.
    pub fn take_changes(&mut self) -> Vec<Change> {
        mem::take(&mut self.changes)
    }

    /// The ports for which [`Self::is_full`] may have changed since the last call.
    pub fn take_changed_ports(&mut self) -> Vec<PortId> {
        let mut ports = mem::take(&mut self.changed_ports);
        ports.sort_unstable();
        ports.dedup();
        ports
    }

    pub fn port(&self, id: PortId) -> Option<&Port> {
        self.ports.get(id.index())?.as_deref()
    }

    pub fn ports(&self) -> impl Iterator<Item = (PortId, &Port)> {
        (0..).zip(&self.ports).filter_map(|(id, port)| Some((PortId(id), port.as_deref()?)))
    }

    /// Sets a port's settings, or adds the port. It loses what it learned in VLANs that it leaves.
    pub fn set_port(&mut self, id: PortId, settings: PortSettings) {
        let port = self.ports[id.index()].get_or_insert_default();
        if port.dynamic_entries > 0 && port.settings.vlans != settings.vlans {
            self.sweep.hurry();
        }
        port.settings = settings;
    }

    /// Removes a port, once its entries have been removed.
    pub fn remove_port(&mut self, id: PortId) {
        self.ports[id.index()] = None;
    }

    /// Has the sweep remove, as soon as it can, all that the port has learned so far.
    pub fn flush(&mut self, id: PortId) {
        if let Some(port) = self.ports[id.index()].as_mut().filter(|port| port.dynamic_entries > 0)
        {
            port.epoch = (port.epoch + 1) % EPOCHS;
            self.sweep.hurry();
        }
    }

    /// Stands for every flush and change of VLANs so far, in [`Self::has_flushed`].
    pub fn flush_mark(&self) -> u64 {
        self.sweep.hurried_until
    }

    /// Whether the sweep has removed all that was to go when `mark` was taken.
    pub fn has_flushed(&self, mark: u64) -> bool {
        self.sweep.passes >= mark
    }

    /// Frames on the port may have gone unreported until now, so its silence proves nothing.
    pub fn postpone(&mut self, id: PortId, now: Millis) {
        if let Some(Some(port)) = self.ports.get_mut(id.index()) {
            port.reports_lost_until = now;
        }
    }

    /// [`Self::postpone`], for every port.
    pub fn postpone_all(&mut self, now: Millis) {
        self.ports.iter_mut().flatten().for_each(|port| port.reports_lost_until = now);
    }

    /// Whether a limit keeps the port from learning new addresses.
    pub fn is_full(&self, id: PortId) -> bool {
        self.is_at_limit() || self.port(id).is_some_and(Port::is_at_limit)
    }

    /// Whether it has as many entries as it may learn.
    pub fn is_at_limit(&self) -> bool {
        self.fdb.len() >= self.config.max_entries
    }

    /// Whether frames of the key's VLAN can use the port.
    pub fn admits(&self, id: PortId, key: Key) -> bool {
        self.port(id).is_some_and(|port| match key.vlan() {
            Some(vlan) => self.config.vlan_aware && port.settings.vlans.members().contains(vlan),
            None => !self.config.vlan_aware,
        })
    }

    pub fn get(&self, key: Key) -> Option<Entry> {
        self.fdb.get(key).map(Record::entry)
    }

    /// A frame from `key` came in on the port.
    pub fn see(&mut self, key: Key, id: PortId, now: Millis) -> Sighting {
        // A report can be older than the last change to its port.
        let Some(port) = self.port(id).filter(|port| port.settings.learning) else {
            return Sighting::Ignored;
        };
        if !key.mac().is_host() || !self.admits(id, key) {
            return Sighting::Ignored;
        }
        let sighting = match self.get(key) {
            Some(old) if old.kind != Kind::Dynamic => return Sighting::Ignored,
            Some(old) if old.port == id => Sighting::Refreshed,
            _ if port.settings.locked => return Sighting::Ignored,
            Some(old) if !port.is_at_limit() => {
                Sighting::Moved { from: old.port, flapping: self.note_move(key, now) }
            }
            None if !self.is_full(id) => Sighting::Learned,
            _ => {
                self.ports[id.index()].iter_mut().for_each(|port| port.refused += 1);
                return Sighting::Refused;
            }
        };
        self.set(key, id, Kind::Dynamic, now);
        sighting
    }

    /// Adds or replaces an entry, whatever the limits.
    pub fn set(&mut self, key: Key, port: PortId, kind: Kind, now: Millis) {
        self.put(key, Some(self.record(port, kind.into(), now)));
    }

    /// Adds or replaces a dynamic entry that has been silent for some time, so it needs a probe.
    pub fn set_probed(&mut self, key: Key, port: PortId, now: Millis) {
        self.put(key, Some(self.record(port, Phase::Arming, now)));
    }

    pub fn remove(&mut self, key: Key) {
        self.put(key, None);
    }

    /// While this is on, changes reach the cells only with the next rebuild.
    pub fn defer(&mut self, on: bool) {
        self.patching = !on;
    }

    /// The longest that may pass between calls of [`Self::step`].
    pub fn step_interval(&self) -> Millis {
        match self.config.ageing {
            0 => Millis::MAX,
            ageing => (Sweep::period(ageing) / 4).max(25),
        }
    }

    /// Does a short piece of the sweep, and says whether more is due at once. The updates of one
    /// step must reach the data path before the next.
    ///
    /// `heard_until` is the time up to which every report has been passed to [`Self::see`].
    pub fn step(&mut self, now: Millis, heard_until: Millis) -> bool {
        self.postpone_unreported(now);
        let (mut work, mut due) = (0, Vec::new());
        while work < STEP_WORK {
            let note = |key, record: Record| {
                due.extend((record.entry().kind == Kind::Dynamic).then_some((key, record)));
            };
            let Some(visited) = self.sweep.advance(&self.fdb, now, self.config.ageing, note) else {
                return false;
            };
            let changes =
                due.drain(..).filter(|&(key, record)| self.visit(key, record, now, heard_until));
            work += visited + changes.count() * CHANGE_WORK;
        }
        true
    }

    /// A probe that is not in the table makes no report. Nor does an entry that is not in the
    /// table, on a port that may learn no more.
    fn postpone_unreported(&mut self, now: Millis) {
        if self.fdb.is_behind() {
            let all = self.fdb.has_stale_codes() || self.is_at_limit();
            let ports = self.ports.iter_mut().flatten().filter(|port| all || port.is_at_limit());
            ports.for_each(|port| port.reports_lost_until = now);
        }
    }

    /// Ages a dynamic entry, and says whether that changed it.
    fn visit(&mut self, key: Key, record: Record, now: Millis, heard_until: Millis) -> bool {
        let id = record.port();
        let Some(port) = self.port(id) else { return false };
        let flushed = record.epoch() != port.epoch || !self.admits(id, key);
        let verdict = match flushed {
            true => Verdict::Expire,
            false => ageing::age(record, port, now, heard_until, self.config.ageing),
        };
        match verdict {
            Verdict::Restamp(phase, time) => self.put(key, Some(self.record(id, phase, time))),
            Verdict::Expire if self.config.expires => self.remove(key),
            Verdict::Expire | Verdict::Keep => return false,
        }
        true
    }

    /// Says whether the key moved only a moment ago too.
    fn note_move(&mut self, key: Key, now: Millis) -> bool {
        let slot = &mut self.recent_moves[Hash::of(key.0, 0).mask() as usize % RECENT_MOVES];
        slot.replace((key, now)).is_some_and(|(last, time)| last == key && now < time + FLAP)
    }

    fn record(&self, id: PortId, phase: Phase, time: Millis) -> Record {
        let epoch = self.port(id).map_or(0, |port| port.epoch);
        Record::new(id, phase, epoch, Stamp::new(time, self.config.ageing))
    }

    fn put(&mut self, key: Key, record: Option<Record>) {
        let was_at_limit = self.is_at_limit();
        let before = self.fdb.put(key, record, self.patching).map(Record::entry);
        let change = Change { key, before, after: record.map(Record::entry) };
        if change.before == change.after {
            return;
        }
        self.changes.push(change);
        if change.is_visible() {
            change.before.into_iter().for_each(|entry| self.count(entry, -1));
            change.after.into_iter().for_each(|entry| self.count(entry, 1));
            if was_at_limit != self.is_at_limit() {
                self.changed_ports = self.ports().map(|(id, _)| id).collect();
            }
        }
    }

    fn count(&mut self, entry: Entry, step: isize) {
        let Some(Some(port)) = self.ports.get_mut(entry.port.index()) else { return };
        let was_at_limit = port.is_at_limit();
        let count = match entry.kind {
            Kind::Static => &mut port.static_entries,
            Kind::Dynamic | Kind::External => &mut port.dynamic_entries,
            Kind::Local | Kind::Permanent => return,
        };
        *count = count.saturating_add_signed(step);
        if was_at_limit != port.is_at_limit() {
            self.changed_ports.push(entry.port);
        }
    }
}
