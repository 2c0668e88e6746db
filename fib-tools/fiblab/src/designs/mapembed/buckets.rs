//! MapEmbed's large table: buckets of keys and values, probed with SIMD.

use prefetch_index::prefetch_index;
use wide::u32x16;

use crate::designs::{Entry, parts::Cells};

pub const SLOTS: usize = 16;

/// The low and the high halves of a bucket's keys, a cache line each.
type Keys = [u32x16; 2];

pub struct Buckets {
    keys: Vec<Keys>,
    values: Cells,
    lens: Vec<u8>,
}

impl Buckets {
    pub fn new(count: usize, value_bits: u32) -> Self {
        let values = Cells::new(count * SLOTS, value_bits);
        Self { keys: vec![Keys::default(); count], values, lens: vec![0; count] }
    }

    /// Every bucket twice in a row.
    pub fn doubled(&self) -> Self {
        let mut doubled = Self::new(2 * self.count(), self.values.width());
        for bucket in 0..doubled.count() as u32 {
            self.entries_of(bucket / 2).for_each(|entry| doubled.push(bucket, entry));
        }
        doubled
    }

    #[inline(always)]
    pub fn count(&self) -> usize {
        self.lens.len()
    }

    #[inline(always)]
    pub fn len(&self, bucket: u32) -> usize {
        self.lens[bucket as usize].into()
    }

    pub fn size_in_bits(&self) -> u64 {
        8 * (size_of_val(&*self.keys) + self.lens.len()) as u64 + self.values.size_in_bits()
    }

    #[inline(always)]
    pub fn prefetch(&self, bucket: u32) {
        prefetch_index(self.keys.as_flattened(), 2 * bucket as usize);
        prefetch_index(self.keys.as_flattened(), 2 * bucket as usize + 1);
        self.values.prefetch(bucket * SLOTS as u32);
    }

    /// The slot that holds `key`.
    #[inline(always)]
    pub fn probe(&self, bucket: u32, key: u64) -> Option<u32> {
        let [low, high] = self.keys[bucket as usize];
        let equal = low.simd_eq(u32x16::splat(key as u32))
            & high.simd_eq(u32x16::splat((key >> 32) as u32));
        let slot = equal.to_bitmask().trailing_zeros();
        ((slot as usize) < self.len(bucket)).then_some(slot)
    }

    #[inline(always)]
    pub fn value(&self, bucket: u32, slot: u32) -> u32 {
        self.values.get(bucket * SLOTS as u32 + slot)
    }

    pub fn set_value(&mut self, bucket: u32, slot: u32, value: u32) {
        self.values.set(bucket * SLOTS as u32 + slot, value);
    }

    /// The bucket must have room.
    pub fn push(&mut self, bucket: u32, entry: Entry) {
        self.put(bucket, self.len(bucket) as u32, entry);
        self.lens[bucket as usize] += 1;
    }

    /// A bit for each slot whose key is `wanted`.
    #[inline]
    pub fn select(&self, bucket: u32, wanted: impl Fn(u64) -> bool) -> u32 {
        let slots = 0..self.len(bucket) as u32;
        slots.fold(0, |mask, slot| mask | u32::from(wanted(self.key(bucket, slot))) << slot)
    }

    /// Removes the entries in `slots`, and gives each to `taken`.
    pub fn take(&mut self, bucket: u32, mut slots: u32, mut taken: impl FnMut(Entry)) {
        // From the top, so that the entry that fills a gap is one that stays.
        while let Some(slot) = slots.checked_ilog2() {
            slots ^= 1 << slot;
            taken(self.entry(bucket, slot));
            self.lens[bucket as usize] -= 1;
            self.put(bucket, slot, self.entry(bucket, self.len(bucket) as u32));
        }
    }

    pub fn entries(&self) -> impl Iterator<Item = Entry> {
        (0..self.count() as u32).flat_map(|bucket| self.entries_of(bucket))
    }

    pub fn entries_of(&self, bucket: u32) -> impl Iterator<Item = Entry> {
        (0..self.len(bucket) as u32).map(move |slot| self.entry(bucket, slot))
    }

    #[inline(always)]
    fn key(&self, bucket: u32, slot: u32) -> u64 {
        let half = |nth: usize| self.keys[bucket as usize][nth].as_array()[slot as usize];
        u64::from(half(1)) << 32 | u64::from(half(0))
    }

    fn entry(&self, bucket: u32, slot: u32) -> Entry {
        (self.key(bucket, slot), self.value(bucket, slot))
    }

    fn put(&mut self, bucket: u32, slot: u32, (key, value): Entry) {
        let [low, high] = &mut self.keys[bucket as usize];
        low.as_mut_array()[slot as usize] = key as u32;
        high.as_mut_array()[slot as usize] = (key >> 32) as u32;
        self.set_value(bucket, slot, value);
    }
}
