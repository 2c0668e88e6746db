//! Tables at 1.3 cells per key, where patches come from the keys' costs.

use std::num::NonZeroUsize;

use xorfib::{Config, Error, Replica, Table};

const KEYS: u64 = 30_000;

fn config() -> Config {
    Config::new(KEYS as usize, 16).cells_per_key(1.3).seed(1)
}

fn entry(key: u64) -> (u64, u32) {
    (key, key as u32 % 65_521)
}

/// The costs are all that an assistant adds to the size that it starts with.
fn has_costs(table: &Table<u64>) -> bool {
    table.assistant_bytes() > Table::<u64>::new(config()).unwrap().assistant_bytes()
}

fn filled() -> (Table<u64>, Replica) {
    let mut table = Table::new(config()).unwrap();
    let mut replica = Replica::new(table.values()).unwrap();
    let entries: Vec<_> = (0..KEYS).map(entry).collect();
    table.insert_batch(&entries, NonZeroUsize::MIN, |it| replica.try_apply(it).unwrap()).unwrap();
    assert!(has_costs(&table));
    (table, replica)
}

#[test]
fn it_fills_and_churns_with_no_rebuild_in_five_bytes_a_cell() {
    let (mut table, mut replica) = filled();
    for step in 0..2000 {
        assert_eq!(table.remove(&step), Some(entry(step).1));
        replica.try_apply(table.insert(KEYS + step, 0).unwrap()).unwrap();
        replica.try_apply(table.modify(&(KEYS + step), entry(KEYS + step).1).unwrap()).unwrap();
    }
    let reader = replica.reader();
    assert!((2000..KEYS + 2000).map(entry).all(|(key, value)| reader.lookup(&key) == value));
    let cells = table.values().geometry().cell_count();
    assert!(table.assistant_bytes() <= 24 * table.len() + 5 * cells);
}

#[test]
fn costs_go_when_the_table_empties_or_is_rebuilt() {
    let (mut table, _) = filled();
    let mut rebuilt = table.clone();
    rebuilt.rebuild(config().seed(2)).unwrap();
    assert!(!has_costs(&rebuilt));

    (0..KEYS / 10).for_each(|key| _ = table.remove(&key));
    assert!(!has_costs(&table));
    for (key, value) in (0..KEYS / 10).map(entry) {
        table.insert(key, value).unwrap();
    }
    assert!((0..KEYS).map(entry).all(|(key, value)| table.values().lookup(&key) == value));
}

#[test]
fn keys_past_what_fits_are_refused_and_spoil_nothing() {
    let (mut table, _) = filled();
    let mut refusals = 0;
    for (key, value) in (KEYS..KEYS + KEYS / 20).map(entry) {
        if let Err(error) = table.insert(key, value) {
            assert_eq!((error, table.get(&key)), (Error::NoRoom, None));
            refusals += 1;
        }
    }
    assert!(refusals > 0);
    assert_eq!(table.len() as u64, KEYS + KEYS / 20 - refusals);
    assert!(table.iter().all(|(key, value)| table.values().lookup(key) == value));
}
