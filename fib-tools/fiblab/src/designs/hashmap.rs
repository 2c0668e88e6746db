//! The usual answer: a hash table that stores its keys.

use anyhow::Result;

use super::{Design, Params, Stats};

/// Unaligned, so that an entry takes 12 bytes and not 16.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
#[repr(C, packed(4))]
struct PackedKey(u64);

pub struct HashMap {
    map: hashbrown::HashMap<PackedKey, u32>,
    rebuilds: u64,
}

impl Design for HashMap {
    fn new(params: &Params) -> Result<Self> {
        Ok(Self { map: hashbrown::HashMap::with_capacity(params.keys), rebuilds: 0 })
    }

    #[inline]
    fn insert(&mut self, key: u64, value: u32) -> Result<()> {
        // Tombstones use up the capacity, and then the whole table is rehashed.
        self.rebuilds += u64::from(self.map.len() == self.map.capacity());
        self.modify(key, value)
    }

    #[inline]
    fn modify(&mut self, key: u64, value: u32) -> Result<()> {
        *self.map.entry(PackedKey(key)).or_default() = value;
        Ok(())
    }

    #[inline]
    fn remove(&mut self, key: u64) -> Result<()> {
        self.map.remove(&PackedKey(key));
        Ok(())
    }

    #[inline]
    fn lookup(&self, key: u64) -> Option<u32> {
        self.map.get(&PackedKey(key)).copied()
    }

    fn stats(&self) -> Stats {
        Stats {
            lookup_bits: 8 * self.map.allocation_size() as u64,
            rebuilds: self.rebuilds,
            ..Stats::default()
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn agrees_with_a_plain_map() {
        crate::designs::model::check::<super::HashMap>();
    }
}
