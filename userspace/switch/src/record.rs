//! An entry in 32 bits, so that it fits beside its key in the assistant table.

use xorfib_layout::{Code, PortId};

use crate::{
    Millis,
    entry::{Entry, Kind},
};

const PORT_BITS: u32 = 11;
const PHASE_BITS: u32 = 3;
const EPOCH_BITS: u32 = 4;
const STAMP_SHIFT: u32 = PORT_BITS + PHASE_BITS + EPOCH_BITS;

/// A port's epoch wraps at this. Each flush starts a sweep at once, so few epochs are ever in use.
pub(crate) const EPOCHS: u8 = 1 << EPOCH_BITS;

/// Where an entry is in its life. A dynamic one goes round the first three: see `ageing`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Phase {
    Heard,
    /// Its probe is on the way to the data path.
    Arming,
    /// Its probe is in the data path, and has been silent since the stamp.
    Watched,
    Static,
    External,
    Local,
    Permanent,
}

impl From<Kind> for Phase {
    fn from(kind: Kind) -> Self {
        match kind {
            Kind::Static => Self::Static,
            Kind::Dynamic => Self::Heard,
            Kind::External => Self::External,
            Kind::Local => Self::Local,
            Kind::Permanent => Self::Permanent,
        }
    }
}

/// From the lowest bit up: a port, a phase, the port's epoch and a [`Stamp`].
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Record(pub u32);

impl Record {
    pub fn new(port: PortId, phase: Phase, epoch: u8, stamp: Stamp) -> Self {
        let state = u32::from(epoch) << PHASE_BITS | phase as u32;
        Self(stamp.0 << STAMP_SHIFT | state << PORT_BITS | u32::from(port.0))
    }

    pub fn port(self) -> PortId {
        PortId(self.0 as u16 % (1 << PORT_BITS))
    }

    pub fn phase(self) -> Phase {
        use Phase::*;
        let phases = [Heard, Arming, Watched, Static, External, Local, Permanent, Permanent];
        phases[(self.0 >> PORT_BITS) as usize % phases.len()]
    }

    pub fn epoch(self) -> u8 {
        (self.0 >> (PORT_BITS + PHASE_BITS)) as u8 % EPOCHS
    }

    pub fn stamp(self) -> Stamp {
        Stamp(self.0 >> STAMP_SHIFT)
    }

    pub fn entry(self) -> Entry {
        let (kind, probed) = match self.phase() {
            Phase::Heard => (Kind::Dynamic, false),
            Phase::Arming | Phase::Watched => (Kind::Dynamic, true),
            Phase::Static => (Kind::Static, false),
            Phase::External => (Kind::External, false),
            Phase::Local => (Kind::Local, false),
            Phase::Permanent => (Kind::Permanent, false),
        };
        Entry { port: self.port(), kind, probed }
    }

    /// What cells of `bits` bits are to give for it. A bridge's own addresses are certain misses,
    /// whose frames go on to the bridge.
    pub fn code(self, bits: u32) -> Code {
        match self.entry() {
            Entry { kind: Kind::Local, .. } => Code::invalid(bits, 0),
            Entry { port, probed, .. } => Code::new(port, probed),
        }
    }
}

/// A recent time, in ticks of a 2,048th of the ageing time. It wraps after eight ageing times.
/// Both rounding and wrapping make it later than the true time, so no entry expires early.
#[derive(Clone, Copy)]
pub(crate) struct Stamp(u32);

impl Stamp {
    const RANGE: u64 = 1 << (32 - STAMP_SHIFT);

    /// The first tick after `time`.
    pub fn new(time: Millis, ageing: Millis) -> Self {
        Self(((time / Self::tick(ageing) + 1) % Self::RANGE) as u32)
    }

    pub fn time(self, now: Millis, ageing: Millis) -> Millis {
        let tick = Self::tick(ageing);
        let latest = now / tick + 1;
        latest.saturating_sub(latest.wrapping_sub(self.0.into()) % Self::RANGE) * tick
    }

    fn tick(ageing: Millis) -> Millis {
        (ageing / 2048).max(16)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_is_just_after_its_time_and_never_before_it() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..10_000 {
            let ageing = random.u64(..1 << 42) >> random.u8(..42);
            let time = random.u64(..1 << 44) >> random.u8(..44);
            let read = |age| Stamp::new(time, ageing).time(time + age, ageing);
            assert!((1..=Stamp::tick(ageing)).contains(&(read(random.u64(..=ageing * 7)) - time)));
            assert!(read(random.u64(..1 << 50)) > time);
        }
    }

    #[test]
    fn every_field_keeps_its_largest_value() {
        let record = Record::new(PortId(2047), Phase::Heard, EPOCHS - 1, Stamp(16_383));
        let fields = (record.port(), record.phase(), record.epoch(), record.stamp().0);
        assert_eq!(fields, (PortId(2047), Phase::Heard, EPOCHS - 1, 16_383));
    }
}
