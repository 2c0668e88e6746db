//! An entry, as the switch's driver sees it and as it is kept.

use xorfib_layout::{Key, PortId};

use crate::Millis;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// It neither moves nor ages.
    Static,
    Dynamic,
    /// A bridge has it from a routing daemon, which also takes it away.
    External,
    /// A bridge's own address. Its frames belong to the host, whichever port it is on.
    Local,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub port: PortId,
    pub kind: Kind,
    /// Whether the switch wants to hear of the address's next frame.
    pub probed: bool,
}

/// What became of one key. At least one side is `Some`, and they differ.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Change {
    pub key: Key,
    pub before: Option<Entry>,
    pub after: Option<Entry>,
}

impl Change {
    /// False if only the probe changed, which is nothing to an operator.
    pub fn is_visible(&self) -> bool {
        let visible = |entry: Option<Entry>| entry.map(|entry| (entry.port, entry.kind));
        visible(self.before) != visible(self.after)
    }
}

/// Where an entry is in its life. A dynamic one goes round the first four: see `ageing`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Heard,
    /// Heard, on another port than before.
    Moved,
    /// Its probe is on the way to the data path.
    Arming,
    /// Its probe is in the data path, and has been silent since the stamp.
    Watched,
    Static,
    External,
    Local,
}

/// A port, a phase and a time in one word, because there are millions.
#[derive(Clone, Copy)]
pub(crate) struct Record(u64);

impl Record {
    pub fn new(port: PortId, phase: Phase, stamp: Millis) -> Self {
        Self(stamp << 16 | u64::from(port.0) << 3 | phase as u64)
    }

    pub fn of_kind(port: PortId, kind: Kind, now: Millis) -> Self {
        let phase = match kind {
            Kind::Static => Phase::Static,
            Kind::Dynamic => Phase::Heard,
            Kind::External => Phase::External,
            Kind::Local => Phase::Local,
        };
        Self::new(port, phase, now)
    }

    pub fn port(self) -> PortId {
        PortId(self.0 as u16 >> 3)
    }

    pub fn phase(self) -> Phase {
        use Phase::*;
        [Heard, Moved, Arming, Watched, Static, External, Local, Local][self.0 as usize & 7]
    }

    pub fn stamp(self) -> Millis {
        self.0 >> 16
    }

    pub fn entry(self) -> Entry {
        let (kind, probed) = match self.phase() {
            Phase::Heard | Phase::Moved => (Kind::Dynamic, false),
            Phase::Arming | Phase::Watched => (Kind::Dynamic, true),
            Phase::Static => (Kind::Static, false),
            Phase::External => (Kind::External, false),
            Phase::Local => (Kind::Local, false),
        };
        Entry { port: self.port(), kind, probed }
    }
}
