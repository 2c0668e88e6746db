//! Ports and entries, and what sightings and commands do to them.

use xorfib_layout::{Key, MAX_PORTS, PortId};

use crate::{
    Change, Entry, Kind, Millis, Port, PortSettings,
    ageing::Sweep,
    entry::{Phase, Record},
    fdb::Fdb,
};

/// Two moves closer together than this are a flap.
const FLAP: Millis = 1000;

#[derive(Clone, Copy, Debug)]
pub struct Config {
    pub vlan_aware: bool,
    /// Zero for never.
    pub ageing: Millis,
    /// Learning stops here.
    pub max_entries: usize,
    /// A bridge decides what is learned and what expires. The switch only probes.
    pub follower: bool,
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
    pub(crate) config: Config,
    pub(crate) fdb: Fdb,
    pub(crate) ports: Vec<Option<Box<Port>>>,
    pub(crate) sweep: Sweep,
    len: usize,
    changes: Vec<Change>,
    changed_ports: Vec<PortId>,
}

impl Switch {
    pub fn new(config: Config, now: Millis) -> Self {
        Self {
            config,
            fdb: Fdb::new(),
            ports: vec![None; MAX_PORTS],
            sweep: Sweep::new(now),
            len: 0,
            changes: Vec::new(),
            changed_ports: Vec::new(),
        }
    }

    pub fn config(&self) -> Config {
        self.config
    }

    /// The changes since the last call, oldest first.
    pub fn changes(&mut self) -> impl ExactSizeIterator<Item = Change> {
        self.changes.drain(..)
    }

    /// The ports for which [`Self::is_full`] may have changed since the last call.
    pub fn changed_ports(&mut self) -> Vec<PortId> {
        let mut ports = std::mem::take(&mut self.changed_ports);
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

    /// Sets a port's settings, or adds the port, down. It loses what it learned in VLANs that it
    /// leaves.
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

    /// A port that goes down loses what it learned.
    pub fn set_up(&mut self, id: PortId, up: bool, now: Millis) {
        let Some(port) = &mut self.ports[id.index()] else { return };
        port.up = up;
        if !up && !self.config.follower && port.dynamic_entries > 0 {
            port.flushed_at = now + 1;
            self.sweep.hurry();
        }
    }

    /// Whether a limit keeps the port from learning new addresses.
    pub fn is_full(&self, id: PortId) -> bool {
        self.len >= self.config.max_entries || self.port(id).is_some_and(Port::is_at_limit)
    }

    /// Whether frames of the key's VLAN can use the port.
    pub fn admits(&self, id: PortId, key: Key) -> bool {
        self.port(id).is_some_and(|port| match key.vlan() {
            Some(vlan) => self.config.vlan_aware && port.settings.vlans.members().contains(vlan),
            None => !self.config.vlan_aware,
        })
    }

    /// A frame from `key` came in on the port.
    pub fn see(&mut self, key: Key, id: PortId, now: Millis) -> Sighting {
        // A report can be older than the last change to its port.
        let Some(port) = self.port(id).filter(|port| port.up && port.settings.learning) else {
            return Sighting::Ignored;
        };
        if !key.mac().is_host() || !self.admits(id, key) {
            return Sighting::Ignored;
        }
        let (sighting, phase) = match self.fdb.get(key) {
            Some(old) if old.entry().kind != Kind::Dynamic => return Sighting::Ignored,
            Some(old) if old.port() == id => (Sighting::Refreshed, Phase::Heard),
            _ if self.config.follower => return Sighting::Ignored,
            Some(old) if !port.is_at_limit() => {
                let flapping = old.phase() == Phase::Moved && now < old.stamp() + FLAP;
                (Sighting::Moved { from: old.port(), flapping }, Phase::Moved)
            }
            None if !self.is_full(id) => (Sighting::Learned, Phase::Heard),
            _ => {
                self.ports[id.index()].iter_mut().for_each(|port| port.refused += 1);
                return Sighting::Refused;
            }
        };
        self.put(key, Some(Record::new(id, phase, now)));
        sighting
    }

    /// Adds or replaces an entry, whatever the limits.
    pub fn set(&mut self, key: Key, port: PortId, kind: Kind, now: Millis) {
        self.put(key, Some(Record::of_kind(port, kind, now)));
    }

    /// Adds or replaces a dynamic entry that has been silent for some time, so it needs a probe.
    pub fn set_probed(&mut self, key: Key, port: PortId, now: Millis) {
        self.put(key, Some(Record::new(port, Phase::Arming, now)));
    }

    pub fn remove(&mut self, key: Key) {
        self.put(key, None);
    }

    pub fn get(&self, key: Key) -> Option<Entry> {
        self.fdb.get(key).map(Record::entry)
    }

    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The entries of one of the [`crate::SHARDS`].
    pub fn shard(&self, index: usize) -> impl ExactSizeIterator<Item = (Key, Entry)> {
        self.fdb.shards[index].iter().map(|(&key, record)| (key, record.entry()))
    }

    /// The shard that a key belongs in. Many keys are set fastest one shard after another.
    pub fn shard_of(&self, key: Key) -> usize {
        self.fdb.index(key)
    }

    /// Makes room in a shard for `additional` entries.
    pub fn reserve(&mut self, shard: usize, additional: usize) {
        let shard = &mut self.fdb.shards[shard];
        shard.reserve(additional.saturating_sub(shard.len()));
    }

    pub(crate) fn put(&mut self, key: Key, record: Option<Record>) {
        let before = self.fdb.put(key, record).map(Record::entry);
        let change = Change { key, before, after: record.map(Record::entry) };
        if change.before == change.after {
            return;
        }
        self.changes.push(change);
        if change.is_visible() {
            let was_full = self.len >= self.config.max_entries;
            change.before.into_iter().for_each(|entry| self.count(entry, -1));
            change.after.into_iter().for_each(|entry| self.count(entry, 1));
            if was_full != (self.len >= self.config.max_entries) {
                self.changed_ports = self.ports().map(|(id, _)| id).collect();
            }
        }
    }

    fn count(&mut self, entry: Entry, step: isize) {
        self.len = self.len.saturating_add_signed(step);
        let Some(Some(port)) = self.ports.get_mut(entry.port.index()) else { return };
        let was_at_limit = port.is_at_limit();
        let count = match entry.kind {
            Kind::Static => &mut port.static_entries,
            Kind::Dynamic | Kind::External => &mut port.dynamic_entries,
            Kind::Local => return,
        };
        *count = count.saturating_add_signed(step);
        if was_at_limit != port.is_at_limit() {
            self.changed_ports.push(entry.port);
        }
    }
}
