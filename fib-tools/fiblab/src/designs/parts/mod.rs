//! What several designs are made of. All use xorfib's hash, so none wins or loses by its own.

mod cells;
mod graph;
mod peel;

use xorfib_layout::Hash;

pub use cells::Cells;
pub use graph::Graph;
pub use peel::peel;

/// What a design says when asked to change or delete a key that it does not hold.
pub const ABSENT: &str = "the key is not stored";

/// For one seed, distinct keys have distinct hashes.
#[inline(always)]
pub fn hash(key: u64, seed: u64) -> u64 {
    Hash::of(key, seed).0
}

/// Maps the upper half of `hash` onto `0..range`.
#[inline(always)]
pub fn scale(hash: u64, range: u32) -> u32 {
    (((hash >> 32) * u64::from(range)) >> 32) as u32
}

/// A batch of lookups in two passes, so that their cache misses overlap: `locate` finds a key's
/// place and prefetches it, and `read` then takes the value from there.
#[inline(always)]
pub fn staged<Place: Copy + Default>(
    keys: &[u64],
    values: &mut [u32],
    locate: impl Fn(u64) -> Place,
    read: impl Fn(Place) -> u32,
) {
    const STAGE: usize = 64;
    let mut places = [Place::default(); STAGE];
    for (keys, values) in keys.chunks(STAGE).zip(values.chunks_mut(STAGE)) {
        for (place, &key) in places.iter_mut().zip(keys) {
            *place = locate(key);
        }
        for (value, &place) in values.iter_mut().zip(&places) {
            *value = read(place);
        }
    }
}
