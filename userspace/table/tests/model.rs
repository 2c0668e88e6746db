//! The table against a plain map, under seeded random operations.

use std::{collections::HashMap, fmt::Debug, hash::Hash};

use fastrand::Rng;
use xorfib::{Config, Error, MAX_PATCH_CELLS, Patch, Table, TableKey};
use xorfib_layout::{Key, Mac, Vlan};

/// A table beside a plain map, and a copy of its cells that sees nothing but the patches.
struct Model<K> {
    table: Table<K>,
    map: HashMap<K, u32>,
    copy: Vec<u8>,
    refusals: usize,
}

impl<K: TableKey + Hash + Clone + Debug> Model<K> {
    fn new(config: Config) -> Self {
        let table = Table::new(config).unwrap();
        let copy = table.values().as_bytes().to_vec();
        Self { table, map: HashMap::new(), copy, refusals: 0 }
    }

    fn step(&mut self, key: K, rng: &mut Rng) {
        let geometry = self.table.values().geometry();
        let value = rng.u32(..=geometry.max_value());
        let stored = self.map.get(&key).copied();
        assert_eq!(self.table.get(&key), stored);
        let outcome = match rng.u8(..8) {
            0 | 1 => return assert_eq!(self.table.remove(&key), self.map.remove(&key)),
            2 if stored.is_none() => {
                return assert_eq!(self.table.modify(&key, value), Err(Error::NotFound));
            }
            2 => self.table.modify(&key, value),
            _ => self.table.insert(key.clone(), value),
        };
        match outcome {
            Ok(patch) => {
                check_shape(patch);
                for &cell in patch.cells() {
                    let flipped = geometry.read(&self.copy, cell) ^ patch.delta();
                    geometry.write(&mut self.copy, cell, flipped);
                }
                self.map.insert(key, value);
            }
            Err(error) => {
                assert_eq!(error, Error::NoRoom);
                self.refusals += 1;
            }
        }
    }

    fn check(&self) {
        let values = self.table.values();
        let geometry = values.geometry();
        assert_eq!(values.as_bytes(), self.copy);
        assert_eq!(self.table.len(), self.map.len());
        assert_eq!(self.map, self.table.iter().map(|(key, value)| (key.clone(), value)).collect());
        for (key, &value) in &self.map {
            assert_eq!(values.lookup(key), value, "{key:?}");
            assert_eq!(geometry.lookup(&self.copy, key.digest(geometry.seed)), value, "{key:?}");
        }
    }
}

fn check_shape(patch: Patch<'_>) {
    let mut cells = patch.cells().to_vec();
    cells.sort_unstable();
    cells.dedup();
    assert_eq!(cells.len(), patch.cells().len());
    assert!(cells.len() <= MAX_PATCH_CELLS);
    assert_eq!(cells.is_empty(), patch.delta() == 0);
}

/// Runs operations on `pool` keys, of which about 5 in 7 end up stored. Returns the refusals.
fn exercise<K>(config: Config, pool: u64, key: impl Fn(u64) -> K) -> usize
where
    K: TableKey + Hash + Clone + Debug,
{
    let mut rng = Rng::with_seed(pool);
    let mut model = Model::new(config);
    for _ in 0..8 {
        for _ in 0..pool {
            model.step(key(rng.u64(..pool)), &mut rng);
        }
        model.check();
    }
    model.refusals
}

#[test]
fn sequential_macs() {
    let key = |i| Key::new(Mac::from_u64(0x0200_0000_0000 + i), None);
    assert_eq!(exercise(Config::new(10_000, 16), 14_000, key), 0);
}

#[test]
fn random_macs_in_vlans_in_a_dense_table() {
    let key = |i| Key::new(Mac::from_u64(Rng::with_seed(i).u64(..)), Vlan::new(i as u16 % 9));
    assert_eq!(exercise(Config::new(10_000, 32).cells_per_key(1.4), 14_000, key), 0);
}

#[test]
fn strings() {
    assert_eq!(exercise(Config::new(2000, 5), 2800, |i| format!("object/{i}")), 0);
}

#[test]
fn every_width() {
    for bits in 1..=32 {
        exercise(Config::new(300, bits).seed(bits.into()), 420, |i| i);
    }
}

#[test]
fn overfull_tables_refuse_and_lose_nothing() {
    // Small tables are full of cycles, so patches often reach a cell twice.
    for seed in 0..3 {
        assert!(exercise(Config::new(50, 8).seed(seed), 260, |i| i) > 0);
    }
}
