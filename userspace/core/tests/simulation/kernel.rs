//! The data path: the maps that an agent's programs share, and its tables.

use std::{
    cell::RefCell,
    collections::{BTreeMap, BTreeSet, VecDeque},
    rc::Rc,
};

use xorfib_abi::{Report, redo};
use xorfib_core::action::PortConfig;
use xorfib_layout::{Code, Geometry, Key, PortId};
use xorfib_switch::Millis;

/// For this long the programs hold back a report that they have already made.
const REPEAT: Millis = 17;

#[derive(Default)]
pub struct Maps {
    pub ports: BTreeMap<PortId, Box<PortConfig>>,
    pub lease: Millis,
    /// Each report, with the interface that its frame came in on.
    pub ring: VecDeque<(Report, u32)>,
    /// The ports that have lost reports since the agent last looked.
    pub lost: BTreeSet<PortId>,
    /// When each was last reported.
    pub reported: BTreeMap<(Key, PortId), Millis>,
}

/// What became of a frame's source.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Source {
    Known,
    Reported,
    /// It was reported a moment ago.
    HeldBack,
    Lost,
}

/// A table, and the programs that read it.
pub struct Table {
    pub maps: Rc<RefCell<Maps>>,
    pub geometry: Geometry,
    pub reads_redo: bool,
    log: Vec<u64>,
    cells: Vec<u32>,
    sequence: u64,
}

impl Table {
    pub fn new(maps: &Rc<RefCell<Maps>>, geometry: Geometry, bytes: &[u8]) -> Self {
        let cells = (0..geometry.cell_count() as u32).map(|cell| geometry.read(bytes, cell));
        let (maps, log) = (Rc::clone(maps), vec![0; redo::WORDS]);
        Self { maps, geometry, reads_redo: true, log, cells: cells.collect(), sequence: 0 }
    }

    /// Publishes a patch as the agent does, but stops after `stores` stores to memory.
    pub fn patch(&mut self, writes: &[(u32, u32)], stores: usize) {
        let mut writer = Writer { log: &mut self.log, cells: &mut self.cells, stores };
        redo::publish(&mut writer, &mut self.sequence, writes);
    }

    pub fn code(&self, key: Key) -> Code {
        let hash = self.geometry.hash(key.0);
        let cells = self.geometry.cells(hash);
        let xor = match self.reads_redo {
            true => redo::read_patched(self, cells).expect("no patch starts during a read"),
            false => cells.iter().fold(0, |xor, &cell| xor ^ self.cells[cell as usize]),
        };
        Code(self.geometry.decode(hash, xor))
    }

    /// The interface by which a frame to `key` leaves. `None` if it floods.
    pub fn exit(&self, key: Key) -> Option<u32> {
        let maps = self.maps.borrow();
        let port = maps.ports.get(&self.code(key).port()?).filter(|port| port.live)?;
        Some(port.interface.as_ref().map_or(0, |interface| interface.link.index))
    }

    /// The number of the live port that has this interface.
    pub fn port(&self, ifindex: u32) -> Option<PortId> {
        let maps = self.maps.borrow();
        let has = |port: &PortConfig| {
            port.live && port.interface.as_ref().is_some_and(|it| it.link.index == ifindex)
        };
        maps.ports.iter().find(|(_, port)| has(port)).map(|(&id, _)| id)
    }

    /// Takes in a frame from `key`, with room for `room` reports. `None` if it met no port.
    pub fn receive(&self, key: Key, ifindex: u32, room: usize, now: Millis) -> Option<Source> {
        let id = self.port(ifindex)?;
        if self.code(key) == Code::new(id, false) {
            return Some(Source::Known);
        }
        let maps = &mut *self.maps.borrow_mut();
        if maps.reported.get(&(key, id)).is_some_and(|&time| now < time + REPEAT) {
            return Some(Source::HeldBack);
        }
        if maps.ring.len() >= room {
            maps.lost.insert(id);
            return Some(Source::Lost);
        }
        maps.reported.insert((key, id), now);
        maps.ring.push_back((Report { key, port: id.0.into(), time: 0 }, ifindex));
        Some(Source::Reported)
    }
}

impl redo::Reader for &Table {
    fn word(self, index: usize) -> u64 {
        self.log[index]
    }

    fn cell(self, index: u32) -> u32 {
        self.cells[index as usize]
    }

    fn after(self, _: u64) -> Self {
        self
    }

    fn repeat(count: u32, step: impl FnMut(u32)) {
        (0..count).for_each(step);
    }
}

struct Writer<'a> {
    log: &'a mut [u64],
    cells: &'a mut [u32],
    /// How many more stores it makes before it is killed.
    stores: usize,
}

impl Writer<'_> {
    fn is_alive(&mut self) -> bool {
        self.stores.checked_sub(1).map(|left| self.stores = left).is_some()
    }
}

impl redo::Writer for Writer<'_> {
    fn set_word(&mut self, index: usize, value: u64) {
        if self.is_alive() {
            self.log[index] = value;
        }
    }

    fn set_cell(&mut self, index: u32, value: u32) {
        if self.is_alive() {
            self.cells[index as usize] = value;
        }
    }
}
