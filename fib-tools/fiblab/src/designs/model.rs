//! The test that every design takes: the same operations on it and on a plain map.

use std::collections::BTreeMap;

use fastrand::Rng;

use super::{Design, Entry, Params, Stats};
use crate::keys::Pattern;

pub fn params(keys: usize, value_bits: u32) -> Params {
    Params { keys, value_bits, cells_per_key: 1.7, seed: keys as u64 * 33 + u64::from(value_bits) }
}

/// A table filled to its capacity, and its entries.
pub fn filled<D: Design>(params: &Params) -> (D, Vec<Entry>) {
    let mut rng = Rng::with_seed(params.seed);
    let keys = Pattern::Sequential.keys(params.seed).take(params.keys);
    let entries: Vec<_> = keys.map(|key| (key, rng.u32(..) >> (32 - params.value_bits))).collect();
    let mut table = D::new(params).unwrap();
    table.insert_batch(&entries, 1).unwrap();
    (table, entries)
}

/// The size of a full table whose every answer is right.
pub fn bits_per_key<D: Design>(keys: usize, value_bits: u32) -> f64 {
    let (table, entries) = filled::<D>(&params(keys, value_bits));
    assert_eq!(wrong(&table, &entries.into_iter().collect()), 0);
    table.stats().lookup_bits as f64 / keys as f64
}

/// Inserts `keys` keys into a table made for fewer, and requires exact answers.
pub fn overfilled<D: Design>(planned: usize, keys: u32) -> Stats {
    let mut table = D::new(&params(planned, 8)).unwrap();
    let truth: BTreeMap<_, _> = (0..keys).map(|key| (key.into(), key % 251)).collect();
    truth.iter().for_each(|(&key, &value)| table.insert(key, value).unwrap());
    assert_eq!(wrong(&table, &truth), 0);
    table.stats()
}

/// Requires exact answers at many sizes, and at every width.
pub fn check<D: Design>() {
    let widths = (1..=32).map(|bits| (bits as usize, bits));
    for (keys, bits) in widths.chain([(1, 32), (2, 1), (100, 3), (700, 13), (3000, 8)]) {
        assert_eq!(most_wrong::<D>(&params(keys, bits)), 0, "{keys} keys of {bits} bits");
    }
}

/// The most keys that are wrong at once, during random inserts, changes and deletes.
pub fn most_wrong<D: Design>(params: &Params) -> usize {
    let (mut table, entries) = filled::<D>(params);
    let mut truth: BTreeMap<_, _> = entries.iter().copied().collect();
    let mut keys: Vec<_> = truth.keys().copied().collect();
    // The extremes, which a design might have taken to mean "empty", go in first.
    let mut absent = vec![u64::MAX, 0];
    let mut rng = Rng::with_seed(!params.seed);
    let mut most = wrong(&table, &truth);
    for step in 1..=400 {
        let value = rng.u32(..) >> (32 - params.value_bits);
        if keys.is_empty() || (keys.len() < params.keys && rng.u8(..3) > 0) {
            let known = absent.pop_if(|_| rng.bool());
            let key = known.unwrap_or_else(|| rng.u64(1 << 48..1 << 60));
            table.insert(key, value).unwrap();
            truth.insert(key, value);
            keys.push(key);
        } else if rng.bool() {
            let key = keys[rng.usize(..keys.len())];
            table.modify(key, value).unwrap();
            truth.insert(key, value);
        } else {
            let key = keys.swap_remove(rng.usize(..keys.len()));
            table.remove(key).unwrap();
            truth.remove(&key);
            absent.insert(0, key);
        }
        if step % 20 == 0 {
            most = most.max(wrong(&table, &truth));
        }
    }
    most
}

fn wrong<D: Design>(table: &D, truth: &BTreeMap<u64, u32>) -> usize {
    let keys: Vec<_> = truth.keys().copied().collect();
    let mut batch = vec![0; keys.len()];
    table.lookup_batch(&keys, &mut batch);
    let answers = truth.iter().zip(batch);
    answers
        .filter(|&((&key, &value), got)| got != value || table.lookup(key) != Some(value))
        .count()
}
