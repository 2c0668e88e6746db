//! The table that rebuilds itself, and keys that are given back.

use std::collections::HashMap;

use fastrand::Rng;
use xorfib::{Config, Error, GrowingTable, Table, TableKey};

/// A key that cannot be cloned, and whose digest is zero under the seeds below its second part.
#[derive(Debug, PartialEq, Eq)]
struct Unlucky(u64, u64);

impl TableKey for Unlucky {
    fn digest(&self, seed: u64) -> u64 {
        if seed < self.1 { 0 } else { self.0 }
    }
}

#[test]
fn it_agrees_with_a_plain_map_as_it_grows_and_widens() {
    for cells_per_key in [1.23, 1.7] {
        let mut rng = Rng::with_seed(1);
        let mut table = GrowingTable::new(Config::new(0, 1).cells_per_key(cells_per_key)).unwrap();
        let mut map = HashMap::new();
        for step in 0..32_000 {
            let (key, value) = (rng.u64(..=step), rng.u32(..) >> (31 - step / 1000));
            assert_eq!(table.contains_key(&key), map.contains_key(&key));
            match rng.u8(..5) {
                0 => assert_eq!(table.remove(&key), map.remove(&key)),
                _ => assert_eq!(table.insert(key, value).unwrap(), map.insert(key, value)),
            }
        }
        assert!(map.iter().all(|(key, &value)| table.values().lookup(key) == value));
        assert!((table.len()..2 * table.len()).contains(&table.capacity()));
        assert_eq!(map, table.into_iter().collect());
    }
}

#[test]
fn it_reseeds_without_growing() {
    let mut table = GrowingTable::new(Config::new(10, 8)).unwrap();
    table.extend([1, 2].map(|key| (Unlucky(key, 1), key as u32)));
    assert_eq!([1, 2].map(|key| table.values().lookup(&Unlucky(key, 1))), [1, 2]);
    assert_eq!(table.capacity(), 10);
}

#[test]
fn a_key_that_no_seed_suits_comes_back_and_the_others_stay() {
    let key = |n| Unlucky(n, if n < 2 { u64::MAX } else { 0 });
    let mut table: GrowingTable<_> = (1..100).map(|n| (key(n), n as u32)).collect();
    let refused = table.insert(key(0), 0).unwrap_err();
    assert!(refused.key == key(0) && matches!(refused.error, Error::Overfull { .. }));
    assert_eq!((table.len(), table.insert(key(1), 1).unwrap()), (99, Some(1)));
    for (key, value) in &table {
        assert_eq!((table.values().lookup(key), table.get(key)), (value, Some(key.0 as u32)));
    }
}

#[test]
fn a_saved_table_grows_on() {
    let table: GrowingTable<u64> = (0..2000).map(|key| (key, 1)).collect();
    let mut table = GrowingTable::from(Table::<u64>::from_bytes(&table.to_bytes()).unwrap());
    table.extend((2000..5000).map(|key| (key, 0)));
    assert!((0..5000_u64).all(|key| table.values().lookup(&key) == u32::from(key < 2000)));
    let cells = table.values().geometry().cell_count();
    assert_eq!(cells * 100 / table.capacity(), 170);
}

#[test]
fn a_fixed_table_gives_back_the_key_that_it_refuses() {
    let mut table = Table::build(Config::new(10, 8), [(Unlucky(1, 1), 1)]).unwrap();
    let twin = table.try_insert(Unlucky(2, 1), 2).unwrap_err();
    assert_eq!((twin.key, twin.error), (Unlucky(2, 1), Error::NoRoom));
    assert_eq!(table.try_insert(Unlucky(3, 0), 256).unwrap_err().key, Unlucky(3, 0));
    assert_eq!(table.len(), 1);
}

#[test]
fn a_table_that_was_filled_past_its_capacity_still_widens() {
    let entries = (0..3000_u64).map(|key| (key, 1));
    let table = Table::build(Config::new(500, 1).cells_per_key(16.0), entries).unwrap();
    let mut table = GrowingTable::from(table);
    assert_eq!(table.insert(7, 300), Ok(Some(1)));
    assert_eq!([7_u64, 8].map(|key| table.values().lookup(&key)), [300, 1]);
}
