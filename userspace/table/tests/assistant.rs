//! The assistant alone, writing cells that are kept elsewhere.

use fastrand::Rng;
use xorfib::{Assistant, Config, Error, Geometry, MAX_PATCH_CELLS};

/// Words are wider than values, as they are for a caller that keeps flags in them.
fn value(word: u32) -> u32 {
    word >> 24
}

fn write(geometry: Geometry, bytes: &mut [u8], cells: &[u32], (key, word): (u64, u32)) {
    assert!((1..=MAX_PATCH_CELLS).contains(&cells.len()));
    assert!((1..cells.len()).all(|at| !cells[..at].contains(&cells[at])));
    let delta = geometry.lookup(bytes, key) ^ value(word);
    for &cell in cells {
        geometry.write(bytes, cell, geometry.read(bytes, cell) ^ delta);
    }
}

#[test]
fn it_orders_keys_as_a_vector_does_and_its_cells_give_their_values() {
    let mut rng = Rng::with_seed(1);
    let mut model: Vec<_> = (0..1000).map(|key| (key, rng.u32(..))).collect();
    let config = Config::new(1000, 8).cells_per_key(1.5);
    let (mut assistant, mut bytes) = Assistant::build(config, model.clone(), value).unwrap();
    let geometry = assistant.geometry();
    for key in 1000..5000 {
        let at = rng.usize(..model.len());
        assert_eq!(assistant.swap_remove(at), Some(model.swap_remove(at)));

        let entry = (key, rng.u32(..));
        write(geometry, &mut bytes, assistant.push(key, entry.1).unwrap(), entry);
        model.push(entry);

        model[at].1 = rng.u32(..);
        write(geometry, &mut bytes, assistant.search(at).unwrap(), model[at]);
        assistant.set(at, model[at].1);
    }
    assert_eq!(assistant.len(), model.len());
    for (at, (key, word)) in model.iter().enumerate() {
        assert_eq!((assistant.position(key), assistant.get(at)), (Some(at), Some((key, *word))));
        assert_eq!(geometry.lookup(&bytes, *key), value(*word));
    }
}

#[test]
fn refusals_change_nothing() {
    let entries = [(7_u64, 1), (8, 2), (7, 3)];
    let (mut assistant, _) = Assistant::build(Config::new(10, 8), entries, value).unwrap();
    assert_eq!(assistant.push(7, 4), Err(Error::NoRoom));
    assert_eq!(assistant.search(2), Err(Error::NotFound));
    assert_eq!(assistant.swap_remove(2), None);
    assert_eq!([0, 1, 2].map(|at| assistant.get(at)), [Some((&7, 3)), Some((&8, 2)), None]);

    let too_wide = Assistant::build(Config::new(10, 8), entries, |word| word << 8);
    assert!(matches!(too_wide, Err(Error::ValueTooWide { value: 256, .. })));
}

#[test]
fn a_tenth_more_keys_than_the_capacity_stay_in_place() {
    let mut assistant = Assistant::new(Config::new(10_000, 8)).unwrap();
    assistant.push(0_u64, 0).unwrap();
    let first = std::ptr::from_ref(assistant.get(0).unwrap().0);
    for key in 1..11_000 {
        assistant.push(key, 0).unwrap();
    }
    assert!(std::ptr::eq(first, assistant.get(0).unwrap().0));
    assert_eq!(std::thread::spawn(move || assistant.len()).join().unwrap(), 11_000);
}

#[test]
fn a_key_takes_24_bytes_and_a_cell_at_most_5() {
    let table = xorfib::Table::<xorfib_layout::Key>::new(Config::new(10_000, 8)).unwrap();
    assert!(table.assistant_bytes() <= 24 * 10_000 + 5 * table.values().geometry().cell_count());
}
