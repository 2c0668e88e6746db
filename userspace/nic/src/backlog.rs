//! What the NIC should hold, and the changes that it has yet to get. No I/O.

use std::{
    collections::{BTreeMap, BTreeSet},
    mem,
};

use xorfib_layout::{Geometry, MAX_PATCH_CELLS, PortId};

use crate::{Capacity, CardPort, Error, PortState, port::VLAN_WORDS};

/// Words that may wait for the NIC. Past this, a reload takes their place.
const MAX_WAITING: usize = 1 << 17;

/// Everything that a NIC holds.
#[derive(Clone)]
pub struct Image {
    pub table: Table,
    pub vlan_aware: bool,
    pub ports: BTreeMap<CardPort, PortState>,
}

/// A packed table.
#[derive(Clone)]
pub struct Table {
    pub geometry: Geometry,
    pub cells: Vec<u8>,
}

impl Table {
    pub fn new(geometry: Geometry, cells: &[u8]) -> Result<Self, Error> {
        let Geometry { segment, bits, .. } = geometry;
        let sound = (1..=32).contains(&bits) && (1..=u32::MAX / 3).contains(&segment);
        if sound && cells.len() * 8 >= geometry.cell_count() * bits as usize {
            Ok(Self { geometry, cells: cells.to_vec() })
        } else {
            Err(Error::BadTable { segment, bits, bytes: cells.len() })
        }
    }
}

/// One step from an image to the next.
#[derive(Debug, PartialEq)]
pub enum Change {
    Patch(Vec<(u32, u32)>),
    Port { at: CardPort, old: Option<Box<PortState>>, new: Option<Box<PortState>> },
}

/// What brings a NIC up to date.
pub enum Work {
    Load(Image),
    Apply(Vec<Change>),
}

pub struct Backlog {
    table: Result<Table, Error>,
    vlan_aware: bool,
    ports: BTreeMap<CardPort, PortState>,
    /// `None` when only a reload will do.
    changes: Option<Vec<Change>>,
    waiting: usize,
    revision: u64,
}

impl Backlog {
    pub fn new() -> Self {
        Self {
            table: Err(Error::NoTable),
            vlan_aware: false,
            ports: BTreeMap::new(),
            changes: None,
            waiting: 0,
            revision: 0,
        }
    }

    /// Grows with every change.
    pub fn revision(&self) -> u64 {
        self.revision
    }

    /// Returns the old table, for the caller to free outside its lock.
    pub fn load(&mut self, table: Result<Table, Error>) -> Option<Table> {
        self.start_over();
        mem::replace(&mut self.table, table).ok()
    }

    pub fn patch(&mut self, writes: &[(u32, u32)]) {
        let Ok(Table { geometry, cells }) = &mut self.table else { return };
        let count = geometry.cell_count();
        if let Some(&(cell, _)) = writes.iter().find(|&&(cell, _)| cell as usize >= count) {
            self.load(Err(Error::BadPatch { cell, cells: count }));
            return;
        }
        for &(cell, value) in writes {
            geometry.write(cells, cell, value);
        }
        match writes.len() {
            0 => {}
            words @ ..=MAX_PATCH_CELLS => self.queue(words, || Change::Patch(writes.to_vec())),
            _ => self.start_over(),
        }
    }

    pub fn set_vlan_aware(&mut self, vlan_aware: bool) {
        if mem::replace(&mut self.vlan_aware, vlan_aware) != vlan_aware {
            self.start_over();
        }
    }

    pub fn set_port(&mut self, at: CardPort, new: Option<PortState>) {
        let old = match new {
            Some(new) => self.ports.insert(at, new),
            None => self.ports.remove(&at),
        };
        if old != new {
            let change = || Change::Port { at, old: old.map(Box::new), new: new.map(Box::new) };
            self.queue(VLAN_WORDS, change);
        }
    }

    /// The table's numbers of the ports that are on the card now.
    pub fn port_ids(&self) -> BTreeSet<PortId> {
        self.ports.values().map(|port| port.id).collect()
    }

    /// Forgets what the NIC holds.
    pub fn start_over(&mut self) {
        self.revision += 1;
        self.changes = None;
    }

    /// Takes what a NIC of this capacity needs to reach the present revision.
    pub fn take(&mut self, nic: Capacity) -> Result<Work, Error> {
        let changes = self.changes.take();
        let table = self.table.as_ref().map_err(Error::clone)?;
        let Geometry { segment, bits, .. } = table.geometry;
        if bits > nic.cell_bits {
            return Err(Error::TooWide { table: bits, nic: nic.cell_bits });
        }
        if segment > nic.depth {
            return Err(Error::TooLarge { table: segment, nic: nic.depth });
        }
        (self.changes, self.waiting) = (Some(Vec::new()), 0);
        let fits = |change: &Change| match change {
            Change::Patch(writes) => writes.len() <= nic.patch_cells as usize,
            Change::Port { .. } => true,
        };
        Ok(match changes {
            Some(changes) if changes.iter().all(fits) => Work::Apply(changes),
            _ => {
                let (table, ports) = (table.clone(), self.ports.clone());
                Work::Load(Image { table, vlan_aware: self.vlan_aware, ports })
            }
        })
    }

    fn queue(&mut self, words: usize, change: impl FnOnce() -> Change) {
        match &mut self.changes {
            Some(changes) if self.waiting + words <= MAX_WAITING => {
                changes.push(change());
                self.waiting += words;
                self.revision += 1;
            }
            _ => self.start_over(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NIC: Capacity = Capacity::SMALL;
    const GEOMETRY: Geometry = Geometry { seed: 0, segment: 8, bits: 8 };
    const PORT: PortState = PortState::new(PortId(7));

    fn loaded() -> Backlog {
        let mut backlog = Backlog::new();
        backlog.load(Table::new(GEOMETRY, &[0; 24]));
        assert!(matches!(backlog.take(NIC), Ok(Work::Load(_))));
        backlog
    }

    #[test]
    fn patches_and_port_changes_keep_their_order() {
        let mut backlog = loaded();
        backlog.patch(&[(1, 1)]);
        backlog.set_port(CardPort(2), Some(PORT));
        backlog.patch(&[(1, 2)]);
        let Ok(Work::Apply(changes)) = backlog.take(NIC) else { panic!("reloaded") };
        let port = Change::Port { at: CardPort(2), old: None, new: Some(Box::new(PORT)) };
        assert_eq!(changes, [Change::Patch(vec![(1, 1)]), port, Change::Patch(vec![(1, 2)])]);
    }

    #[test]
    fn a_long_backlog_gives_way_to_a_reload_of_the_latest_cells() {
        let mut backlog = loaded();
        for _ in 0..MAX_WAITING {
            backlog.patch(&[(5, 1)]);
        }
        backlog.patch(&[(5, 9)]);
        assert_eq!(backlog.changes, None);
        let Ok(Work::Load(image)) = backlog.take(NIC) else { panic!("not reloaded") };
        assert_eq!(image.table.cells[5], 9);
    }

    #[test]
    fn a_change_that_the_nic_cannot_take_becomes_a_reload() {
        let mut backlog = loaded();
        backlog.patch(&[(0, 1), (1, 1), (2, 1)]);
        assert!(matches!(backlog.take(NIC), Ok(Work::Load(_))));
    }

    #[test]
    fn malformed_tables_and_patches_are_never_served() {
        for (segment, bits, bytes) in [(8, 8, 23), (0, 8, 24), (8, 0, 24), (1, 33, 24)] {
            let table = Table::new(Geometry { seed: 0, segment, bits }, &vec![0; bytes]);
            assert_eq!(table.err(), Some(Error::BadTable { segment, bits, bytes }));
        }
        let mut backlog = loaded();
        backlog.patch(&[(0, 1), (24, 1)]);
        assert_eq!(backlog.take(NIC).err(), Some(Error::BadPatch { cell: 24, cells: 24 }));
    }
}
