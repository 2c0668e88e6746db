//! The library's table and the RTL, joined by the driver, with no agent.

use xorfib::{Config, Table};
use xorfib_layout::{Code, Key, PortId, Vlan};
use xorfib_nic::{
    CardPort, Mirror, PortState,
    sim::{Client, Mark},
};
use xorfib_testbed::Frame;
use xorfib_tests::eventually;

use super::{ASKER, Sim};

/// These ports are live, and in every VLAN.
pub const PORTS: u16 = 48;

/// The port that frames come in by. No key is on it.
pub const INGRESS: PortId = PortId(0);

pub struct Rig {
    pub table: Table<Key>,
    pub mirror: Mirror,
    pub wire: Client,
}

impl Rig {
    pub fn new(sim: &Sim, config: Config, entries: Vec<(Key, u32)>) -> Self {
        let mirror = Mirror::start(sim.target().parse().unwrap(), drop).unwrap();
        mirror.set_vlan_aware(true);
        let port =
            |id| PortState { learning: false, vlans: [!0; 64], ..PortState::new(PortId(id)) };
        (0..PORTS).for_each(|id| mirror.set_port(CardPort(id), Some(port(id))));
        let table = Table::build(config, entries).unwrap();
        let rig = Self { table, mirror, wire: sim.client() };
        rig.load();
        rig
    }

    pub fn load(&self) {
        let values = self.table.values();
        self.mirror.load(values.geometry(), values.as_bytes());
        eventually(true, || self.mirror.status().in_sync);
    }

    /// Changes the library's table alone, and gives the patch.
    pub fn insert(&mut self, key: Key, code: Code) -> Vec<(u32, u32)> {
        let cells = self.table.insert(key, code.0).unwrap().cells().to_vec();
        cells.into_iter().map(|cell| (cell, self.table.values().cell(cell))).collect()
    }

    pub fn code(&self, key: Key) -> Code {
        Code(self.table.values().lookup(&key))
    }

    /// The live port that the library's cells name.
    pub fn port(&self, key: Key) -> Option<PortId> {
        self.code(key).port().filter(|port| port.0 < PORTS)
    }

    /// The mark that the key's [`frame`] should get.
    pub fn mark(&self, key: Key) -> Mark {
        match self.port(key) {
            None => Mark::Flood(key.vlan()),
            Some(INGRESS) => Mark::Drop,
            Some(port) => Mark::Forward(port, key.vlan()),
        }
    }
}

/// A frame for the key.
pub fn frame(key: Key) -> Vec<u8> {
    Frame::new(key.mac(), ASKER).tag(key.vlan().map(Vlan::id)).build()
}

/// A unicast address in a VLAN.
pub fn random_key(random: &mut fastrand::Rng) -> Key {
    Key(random.u64(1..4095) << 48 | random.u64(..1 << 48) & !(1 << 40))
}

pub fn random_code(random: &mut fastrand::Rng) -> Code {
    Code::new(PortId(random.u16(1..PORTS)), random.bool())
}

pub fn random_entries(random: &mut fastrand::Rng, count: usize) -> Vec<(Key, u32)> {
    (0..count).map(|_| (random_key(random), random_code(random).0)).collect()
}
