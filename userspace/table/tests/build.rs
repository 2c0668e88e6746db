//! Static construction, rebuilding, and what is refused.

use xorfib::{Config, Error, Geometry, Table, TableKey, Values};

fn entries(count: u64) -> impl Iterator<Item = (u64, u32)> {
    (0..count).map(|key| (key, (key * 31 % 256) as u32))
}

fn assert_holds(table: &Table<u64>, count: u64) {
    assert_eq!(table.len() as u64, count);
    for (key, value) in entries(count) {
        assert_eq!((table.values().lookup(&key), table.get(&key)), (value, Some(value)));
    }
}

#[test]
fn the_densest_tables_build_at_every_size() {
    let mut reseeded = 0;
    for count in (0..400).chain([1000, 10_000, 300_000]) {
        let config = Config::new(count as usize, 8).cells_per_key(1.23).seed(count);
        let table = Table::build(config, entries(count)).unwrap();
        assert_holds(&table, count);
        reseeded += usize::from(table.values().geometry().seed != count);
    }
    assert!((1..40).contains(&reseeded), "{reseeded}");
}

#[test]
fn a_built_table_takes_inserts_past_its_capacity() {
    let mut table = Table::build(Config::new(20_000, 8), entries(100)).unwrap();
    for (key, value) in entries(24_000).skip(100) {
        table.insert(key, value).unwrap();
    }
    assert_holds(&table, 24_000);
}

#[test]
fn a_repeated_key_keeps_its_last_value() {
    let table = Table::build(Config::new(10, 8), (0..100).map(|i| (i % 2, i))).unwrap();
    assert_eq!((table.len(), table.values().lookup(&0), table.values().lookup(&1)), (2, 98, 99));
}

#[test]
fn a_rebuild_keeps_the_entries_whether_or_not_it_works() {
    let mut table = Table::build(Config::new(1000, 8), entries(1000)).unwrap();
    assert!(matches!(table.rebuild(Config::new(100, 8)), Err(Error::Overfull { keys: 1000, .. })));
    assert!(matches!(table.rebuild(Config::new(1000, 7)), Err(Error::ValueTooWide { .. })));
    assert_holds(&table, 1000);
    table.rebuild(Config::new(5000, 13).seed(9)).unwrap();
    assert_eq!((table.capacity(), table.values().geometry().seed), (5000, 9));
    assert_holds(&table, 1000);
}

#[test]
fn a_value_too_wide_is_refused() {
    let mut table = Table::build(Config::new(10, 8), entries(10)).unwrap();
    assert!(matches!(table.insert(10, 256), Err(Error::ValueTooWide { value: 256, bits: 8, .. })));
    assert!(matches!(table.modify(&1, 256), Err(Error::ValueTooWide { .. })));
    assert_holds(&table, 10);
}

#[test]
fn keys_with_one_digest_are_refused_until_the_seed_changes() {
    #[derive(Clone, PartialEq, Eq)]
    struct Unlucky(u64);
    impl TableKey for Unlucky {
        fn digest(&self, seed: u64) -> u64 {
            if seed == 0 { 0 } else { self.0 }
        }
    }

    let mut table = Table::new(Config::new(10, 8)).unwrap();
    table.insert(Unlucky(1), 1).unwrap();
    assert_eq!(table.insert(Unlucky(2), 1), Err(Error::NoRoom));
    assert_eq!((table.get(&Unlucky(1)), table.get(&Unlucky(2))), (Some(1), None));

    let table = Table::build(Config::new(10, 8), [(Unlucky(1), 1), (Unlucky(2), 2)]).unwrap();
    assert_eq!([1, 2].map(|key| table.values().lookup(&Unlucky(key))), [1, 2]);
}

#[test]
fn a_view_needs_a_real_geometry_and_all_its_bytes() {
    let view = |segment, bits, len| {
        Values::new(Geometry { seed: 0, segment, bits }, &[0; 64][..len]).map(|_| ())
    };
    assert_eq!(view(5, 8, 16), Ok(()));
    for (segment, bits, len) in
        [(5, 8, 15), (5, 8, 24), (0, 8, 0), (5, 0, 0), (5, 33, 64), (u32::MAX, u32::MAX, 8)]
    {
        assert!(matches!(view(segment, bits, len), Err(Error::Shape { .. })));
    }
}
