//! Ludo hashing: a cuckoo table that keeps the values and drops the keys.
//!
//! A one-bit Othello says which of its two buckets holds a key, and the bucket's seed picks a hash
//! function that sends the bucket's four keys to four different slots.

use anyhow::{Context, Result};

use super::{
    Design, Entry, Params, Stats,
    othello::Othello,
    parts::{ABSENT, Cells, hash, scale, staged},
};

const SLOTS: usize = 4;
const LOAD: f64 = 0.95;
const SEED_BITS: u32 = 5;
/// Stands for a seed that is too large for its bucket, and is in the overflow table.
const OVERFLOW: u32 = (1 << SEED_BITS) - 1;
const LONG_SEED_BITS: u32 = 8;
/// A seed parts four keys 3 times in 32, so 31 seeds fail 4.7% of the full buckets.
const OVERFLOW_SHARE: f64 = 0.042;
/// Buckets that the search for a free slot may visit.
const LONGEST_SEARCH: usize = 4096;

/// The control side of a bucket.
#[derive(Clone, Copy, Default)]
struct Bucket {
    keys: [u64; SLOTS],
    values: [u32; SLOTS],
    len: usize,
}

impl Bucket {
    fn push(&mut self, (key, value): Entry) {
        (self.keys[self.len], self.values[self.len]) = (key, value);
        self.len += 1;
    }

    fn take(&mut self, at: usize) -> Entry {
        self.len -= 1;
        self.keys.swap(at, self.len);
        self.values.swap(at, self.len);
        (self.keys[self.len], self.values[self.len])
    }

    fn entries(&self) -> impl Iterator<Item = Entry> {
        self.keys.into_iter().zip(self.values).take(self.len)
    }
}

/// A bucket that the search reached, by moving entry `at` out of the bucket of step `from`.
#[derive(Clone, Copy)]
struct Step {
    bucket: u32,
    from: Option<(u16, u8)>,
}

pub struct Ludo {
    params: Params,
    locator: Othello,
    seeds: Cells,
    /// From a bucket's number to its long seed.
    overflow: Othello,
    slots: Cells,
    buckets: Vec<Bucket>,
    search: Vec<Step>,
    rebuilds: u64,
}

impl Ludo {
    #[inline(always)]
    fn choices(&self, key: u64) -> [u32; 2] {
        let hash = hash(key, self.params.seed);
        [hash, hash << 32].map(|half| scale(half, self.buckets.len() as u32))
    }

    #[inline(always)]
    fn bucket(&self, key: u64) -> u32 {
        let [first, second] = self.choices(key);
        std::hint::select_unpredictable(self.locator.get(key) == 0, first, second)
    }

    /// The key's slots under 32 seeds, two bits each.
    #[inline(always)]
    fn slot_hashes(&self, key: u64, page: u32) -> u64 {
        hash(key, self.params.seed.rotate_left(7 * page + 7))
    }

    #[inline(always)]
    fn slot_under(&self, seed: u32, key: u64, bucket: u32) -> u32 {
        bucket * SLOTS as u32 + (self.slot_hashes(key, seed / 32) >> (seed % 32 * 2)) as u32 % 4
    }

    #[inline(always)]
    fn slot(&self, key: u64, bucket: u32) -> u32 {
        match self.seeds.get(bucket) {
            OVERFLOW => self.slot_under(self.overflow.get(bucket.into()), key, bucket),
            seed => self.slot_under(seed, key, bucket),
        }
    }

    /// The first seed that parts `keys`, trying 32 at a time.
    fn find_seed(&self, keys: &[u64]) -> Option<u32> {
        (0..(1 << LONG_SEED_BITS) / 32).find_map(|page| {
            let mut hashes = [0; SLOTS];
            let mut apart = 0x5555_5555_5555_5555_u64;
            for (nth, &key) in keys.iter().enumerate() {
                hashes[nth] = self.slot_hashes(key, page);
                for difference in hashes[..nth].iter().map(|other| other ^ hashes[nth]) {
                    apart &= difference | difference >> 1;
                }
            }
            (apart != 0).then(|| page * 32 + apart.trailing_zeros() / 2)
        })
    }

    /// Writes a bucket's seed and values. False if no seed parts its keys.
    fn publish(&mut self, index: u32) -> Result<bool> {
        let bucket = self.buckets[index as usize];
        let Some(seed) = self.find_seed(&bucket.keys[..bucket.len]) else { return Ok(false) };
        if self.seeds.get(index) == OVERFLOW {
            self.overflow.remove(index.into())?;
        }
        if seed >= OVERFLOW {
            self.overflow.insert(index.into(), seed)?;
        }
        self.seeds.set(index, seed.min(OVERFLOW));
        for (key, value) in bucket.entries() {
            self.slots.set(self.slot_under(seed, key, index), value);
        }
        Ok(true)
    }

    /// The last step of the shortest chain of moves that frees a slot for `key`.
    fn find_room(&mut self, key: u64) -> Option<Step> {
        let mut choices = self.choices(key);
        choices.sort_by_key(|&bucket| self.buckets[bucket as usize].len);
        self.search.clear();
        self.search.extend(choices.map(|bucket| Step { bucket, from: None }));
        for next in 0..LONGEST_SEARCH {
            let step = self.search[next];
            let bucket = &self.buckets[step.bucket as usize];
            if bucket.len < SLOTS {
                return Some(step);
            }
            for (at, key) in bucket.keys.into_iter().enumerate() {
                let [first, second] = self.choices(key);
                let bucket = first ^ second ^ step.bucket;
                prefetch_index::prefetch_index(&self.buckets, bucket as usize);
                self.search.push(Step { bucket, from: Some((next as u16, at as u8)) });
            }
        }
        None
    }

    /// False if the lookup side is left wrong. The buckets then hold the entry if it found room.
    fn place(&mut self, entry: Entry) -> Result<bool> {
        let Some(mut step) = self.find_room(entry.0) else { return Ok(false) };
        let mut parted = true;
        loop {
            let from = step.from.map(|(from, at)| (self.search[from as usize], at));
            let (key, value) = match from {
                Some((from, at)) => self.buckets[from.bucket as usize].take(at.into()),
                None => entry,
            };
            self.buckets[step.bucket as usize].push((key, value));
            parted &= self.publish(step.bucket)?;
            let side = u32::from(self.choices(key)[0] != step.bucket);
            let Some((from, _)) = from else {
                return self.locator.insert(key, side).map(|()| parted);
            };
            self.locator.modify(key, side)?;
            step = from;
        }
    }

    /// Starts again with new hash functions and, as small tables often need, a little more room.
    #[cold]
    fn rebuild(&mut self, entry: Entry) -> Result<()> {
        let others = self.buckets.iter().flat_map(Bucket::entries).filter(|it| it.0 != entry.0);
        let entries: Vec<_> = others.chain([entry]).collect();
        let (keys, seed) = (self.params.keys * 101 / 100 + 1, hash(self.params.seed, 1));
        let rebuilds = self.stats().rebuilds + 1;
        *self = Self { rebuilds, ..Self::new(&Params { keys, seed, ..self.params })? };
        self.insert_batch(&entries, 1)
    }

    /// The key's bucket, and its place on the control side of that.
    fn find(&self, key: u64) -> Result<(u32, usize)> {
        let bucket = self.bucket(key);
        let at = self.buckets[bucket as usize].entries().position(|entry| entry.0 == key);
        Ok((bucket, at.context(ABSENT)?))
    }
}

impl Design for Ludo {
    fn new(params: &Params) -> Result<Self> {
        let buckets = (params.keys as f64 / LOAD / SLOTS as f64).ceil() as usize;
        let othello = |keys, value_bits: u32| {
            let seed = hash(value_bits.into(), params.seed);
            Othello::new(&Params { keys, value_bits, seed, ..*params })
        };
        Ok(Self {
            params: *params,
            locator: othello(params.keys, 1)?,
            seeds: Cells::new(buckets, SEED_BITS),
            overflow: othello((buckets as f64 * OVERFLOW_SHARE).ceil() as usize, LONG_SEED_BITS)?,
            slots: Cells::new(buckets * SLOTS, params.value_bits),
            buckets: vec![Bucket::default(); buckets],
            search: Vec::new(),
            rebuilds: 0,
        })
    }

    fn insert(&mut self, key: u64, value: u32) -> Result<()> {
        if self.place((key, value))? { Ok(()) } else { self.rebuild((key, value)) }
    }

    fn modify(&mut self, key: u64, value: u32) -> Result<()> {
        let (bucket, at) = self.find(key)?;
        self.buckets[bucket as usize].values[at] = value;
        self.slots.set(self.slot(key, bucket), value);
        Ok(())
    }

    fn remove(&mut self, key: u64) -> Result<()> {
        let (bucket, at) = self.find(key)?;
        self.buckets[bucket as usize].take(at);
        self.locator.remove(key)
    }

    #[inline]
    fn lookup(&self, key: u64) -> Option<u32> {
        Some(self.slots.get(self.slot(key, self.bucket(key))))
    }

    fn lookup_batch(&self, keys: &[u64], values: &mut [u32]) {
        let locate = |key| {
            let bucket = self.bucket(key);
            self.seeds.prefetch(bucket);
            self.slots.prefetch(bucket * SLOTS as u32);
            (key, bucket)
        };
        staged(keys, values, locate, |(key, bucket)| self.slots.get(self.slot(key, bucket)));
    }

    fn stats(&self) -> Stats {
        let (locator, overflow) = (self.locator.stats(), self.overflow.stats());
        let index_bits = locator.lookup_bits + overflow.lookup_bits + self.seeds.size_in_bits();
        Stats {
            lookup_bits: index_bits + self.slots.size_in_bits(),
            index_bits: Some(index_bits),
            control_bytes: locator.control_bytes
                + overflow.control_bytes
                + size_of_val(&*self.buckets),
            // The overflow table is too small for its rebuilds to count.
            rebuilds: self.rebuilds + locator.rebuilds,
            cells_written: None,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::designs::model;

    #[test]
    fn agrees_with_a_plain_map() {
        model::check::<Ludo>();
    }

    #[test]
    fn takes_nearly_the_papers_space() {
        assert!(model::bits_per_key::<Ludo>(50_000, 8) < 3.9 + 1.055 * 8.0);
    }

    #[test]
    fn starts_again_when_no_chain_of_moves_frees_a_slot() {
        assert!(model::overfilled::<Ludo>(200, 230).rebuilds > 0);
    }
}
