//! The entries as a run of records. Replaying them in order gives the table.

use xorfib_layout::{Key, PortId};
use xorfib_switch::{Change, Entry, Kind, Millis, Switch};

/// The step in the top four bits of the key, then the port; both little-endian.
pub const RECORD_BYTES: usize = 10;

/// Learning goes on while a command is being written, so its records may land after the command's
/// though they happened before. That is why they have steps of their own, which spare static
/// entries.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Deleted = 0,
    Static = 1,
    Dynamic = 2,
    Learned = 3,
    Forgotten = 4,
}

#[derive(Default)]
pub struct Records(pub Vec<u8>);

impl Records {
    pub fn with_capacity(records: usize) -> Self {
        Self(Vec::with_capacity(records * RECORD_BYTES))
    }

    pub fn len(&self) -> usize {
        self.0.len() / RECORD_BYTES
    }

    /// The record of a command that sets or deletes an entry.
    pub fn set(&mut self, key: Key, entry: Option<(PortId, Kind)>) {
        match entry {
            Some((port, Kind::Static)) => self.push(Step::Static, key, port),
            Some((port, _)) => self.push(Step::Dynamic, key, port),
            None => self.push(Step::Deleted, key, PortId(0)),
        }
    }

    /// The record of a change to a dynamic entry. Commands have written the others.
    pub fn follow(&mut self, change: &Change) {
        let dynamic = |entry: &Entry| entry.kind == Kind::Dynamic && change.is_visible();
        match (&change.before, &change.after) {
            (_, Some(entry)) if dynamic(entry) => self.push(Step::Learned, change.key, entry.port),
            (Some(entry), None) if dynamic(entry) => {
                self.push(Step::Forgotten, change.key, entry.port);
            }
            _ => {}
        }
    }

    fn push(&mut self, step: Step, key: Key, port: PortId) {
        self.0.extend((key.0 | (step as u64) << 60).to_le_bytes());
        self.0.extend(port.0.to_le_bytes());
    }
}

/// Applies records to a switch. `place` gives a stored port's number there, or `None` if the port
/// is no more. Returns `None` for bytes that are not records.
pub fn replay(
    bytes: &[u8],
    switch: &mut Switch,
    place: impl Fn(PortId) -> Option<PortId>,
    now: Millis,
) -> Option<()> {
    use Step::*;

    let (records, []) = bytes.as_chunks::<RECORD_BYTES>() else { return None };
    for record in records {
        let word = u64::from_le_bytes(*record.first_chunk()?);
        let step = *[Deleted, Static, Dynamic, Learned, Forgotten].get((word >> 60) as usize)?;
        let key = Key(word << 4 >> 4);
        let is_static = || switch.get(key).is_some_and(|entry| entry.kind == Kind::Static);
        match (step, place(PortId(u16::from_le_bytes(*record.last_chunk()?)))) {
            (Learned | Forgotten, _) if is_static() => {}
            (Static, Some(port)) => switch.set(key, port, Kind::Static, now),
            (Dynamic | Learned, Some(port)) => switch.set(key, port, Kind::Dynamic, now),
            _ => switch.remove(key),
        }
    }
    drop(switch.changes());
    Some(())
}
