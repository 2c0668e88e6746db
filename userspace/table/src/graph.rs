//! Every key once, and for each cell a list of the keys that read it.
//!
//! The lists run through the entries themselves, and double as the index by which a key is found.

use alloc::vec::Vec;
use core::borrow::Borrow;

use crate::{Error, Geometry, InsertError, TableKey, memory};

const ID_BITS: u32 = 28;
pub(crate) const MAX_KEYS: usize = (1 << ID_BITS) - 1;

/// An entry's position, counted from one so that zeroed memory holds empty lists.
pub(crate) type Id = u32;

/// A count of keys above an [`Id`], in one word so that one cache miss fetches both.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Tally(pub u32);

impl Tally {
    /// Stands for this count and all higher ones.
    pub const MANY: u32 = u32::MAX >> ID_BITS;

    #[inline(always)]
    pub fn new(count: u32, id: Id) -> Self {
        Self(count.min(Self::MANY) << ID_BITS | id)
    }

    #[inline(always)]
    pub fn count(self) -> u32 {
        self.0 >> ID_BITS
    }

    #[inline(always)]
    pub fn id(self) -> Id {
        self.0 & MAX_KEYS as u32
    }
}

#[derive(Clone)]
pub(crate) struct Entry<K> {
    pub key: K,
    pub word: u32,
    /// The next key in this key's cell of each array.
    pub next: [Id; 3],
}

#[derive(Clone)]
pub(crate) struct Graph<K> {
    pub geometry: Geometry,
    pub entries: Vec<Entry<K>>,
    /// For each cell, a [`Tally`] of its list's length and first key.
    heads: Vec<u32>,
}

impl<K> Graph<K> {
    pub fn cells_per_key(&self) -> f64 {
        self.heads.len() as f64 / self.entries.len() as f64
    }
}

impl<K: TableKey> Graph<K> {
    pub fn new(geometry: Geometry, capacity: usize) -> Result<Self, Error> {
        // The spare tenth is only address space until keys come, and saves a copy when they do.
        let entries = memory::reserved(capacity + capacity.div_ceil(10))?;
        Ok(Self { geometry, entries, heads: memory::zeroed(geometry.cell_count())? })
    }

    /// The bytes in use once there are `keys` keys.
    pub fn bytes(&self, keys: usize) -> usize {
        keys * size_of::<Entry<K>>() + size_of_val(&*self.heads)
    }

    #[inline(always)]
    pub fn cells<Q: TableKey + ?Sized>(&self, key: &Q) -> [u32; 3] {
        self.geometry.cells(self.geometry.hash(key.digest(self.geometry.seed)))
    }

    #[inline(always)]
    pub fn head(&self, cell: u32) -> Tally {
        Tally(self.heads[cell as usize])
    }

    /// The count of the cell that the fewest keys read, and that cell.
    #[inline(always)]
    pub fn lightest(&self, cells: [u32; 3]) -> (u32, u32) {
        let [a, b, c] =
            cells.map(|cell| u64::from(self.head(cell).count()) << 32 | u64::from(cell));
        let lightest = a.min(b).min(c);
        ((lightest >> 32) as u32, lightest as u32)
    }

    #[inline(always)]
    pub fn entry(&self, id: Id) -> &Entry<K> {
        &self.entries[id as usize - 1]
    }

    #[inline(always)]
    pub fn entry_mut(&mut self, id: Id) -> &mut Entry<K> {
        &mut self.entries[id as usize - 1]
    }

    #[inline(always)]
    pub fn prefetch_head(&self, cell: u32) {
        memory::prefetch(&self.heads, cell as usize);
    }

    #[inline(always)]
    pub fn prefetch_entry(&self, id: Id) {
        // For zero, the address before the entries may be unmapped, and a TLB miss every time.
        memory::prefetch(&self.entries, (id as usize).saturating_sub(1));
    }

    /// The keys from `first` on, in a list of a cell of `array`.
    #[inline(always)]
    pub fn list(&self, array: usize, first: Id) -> impl Iterator<Item = (Id, &Entry<K>)> {
        let mut next = first;
        core::iter::from_fn(move || {
            let entry = self.entries.get((next as usize).wrapping_sub(1))?;
            Some((core::mem::replace(&mut next, entry.next[array]), entry))
        })
    }

    /// Which of the three arrays `cell` is in.
    #[inline(always)]
    pub fn array(&self, cell: u32) -> usize {
        usize::from(cell >= self.geometry.segment) + usize::from(cell >= 2 * self.geometry.segment)
    }

    /// The keys that read `cell`.
    #[inline(always)]
    pub fn readers(&self, cell: u32) -> impl Iterator<Item = Id> {
        self.list(self.array(cell), self.head(cell).id()).map(|(id, _)| id)
    }

    /// Whether another key reads the same three cells as `id`. No patch tells those two apart.
    pub fn has_twin(&self, id: Id) -> bool {
        let cells = self.cells(&self.entry(id).key);
        self.readers(cells[0]).any(|it| it != id && self.cells(&self.entry(it).key) == cells)
    }

    /// Looks for `key` in the shortest list of its `cells`, which for a new key is mostly empty.
    #[inline(always)]
    pub fn find<Q: Eq + ?Sized>(&self, key: &Q, cells: [u32; 3]) -> Option<Id>
    where
        K: Borrow<Q>,
    {
        let [a, b, c] = cells.map(|cell| self.head(cell));
        let shortest = a.min(b).min(c);
        let array = usize::from(shortest != a) << usize::from(shortest != b);
        self.list(array, shortest.id()).find(|(_, it)| it.key.borrow() == key).map(|(id, _)| id)
    }

    /// [`Self::find`], with the first two steps of a search for the key's patch under way.
    #[inline(always)]
    pub fn find_to_search(&self, key: &K, cells: [u32; 3]) -> Option<Id> {
        // A key with an empty cell is new, and needs no search.
        if self.lightest(cells).0 == 0 {
            return None;
        }
        cells.into_iter().for_each(|cell| self.prefetch_entry(self.head(cell).id()));
        for (array, cell) in cells.into_iter().enumerate() {
            let first = self.entry(self.head(cell).id());
            self.prefetch_entry(first.next[array]);
            self.cells(&first.key).into_iter().for_each(|cell| self.prefetch_head(cell));
        }
        self.find(key, cells)
    }

    /// Adds a key, without looking whether it is stored already.
    #[inline(always)]
    pub fn push(&mut self, key: K, word: u32, cells: [u32; 3]) -> Result<Id, InsertError<K>> {
        if let Err(error) = self.make_room() {
            return Err(InsertError { key, error });
        }
        let id = self.entries.len() as Id + 1;
        let next = self.link(id, cells);
        self.entries.push(Entry { key, word, next });
        Ok(id)
    }

    /// Pushes `entries` up to the first error. `linking` sees each key's cells just before the
    /// key joins them.
    #[inline(always)]
    pub fn push_all(
        &mut self,
        mut entries: impl Iterator<Item = Result<(K, u32), Error>>,
        mut linking: impl FnMut(&Self, [u32; 3]),
    ) -> Result<(), Error> {
        let mut linked = self.entries.len();
        loop {
            // While the heads are on their way, an entry keeps its cells in place of its links.
            let outcome = entries.by_ref().take(memory::AHEAD).try_for_each(|entry| {
                let (key, word) = entry?;
                self.make_room()?;
                let next = self.cells(&key);
                next.into_iter().for_each(|cell| self.prefetch_head(cell));
                self.entries.push(Entry { key, word, next });
                Ok(())
            });
            let len = self.entries.len();
            let last = outcome.is_err() || len < linked + memory::AHEAD;
            for at in linked..len {
                let cells = self.entries[at].next;
                linking(self, cells);
                self.entries[at].next = self.link(at as Id + 1, cells);
            }
            if last {
                return outcome;
            }
            linked = len;
        }
    }

    #[inline(always)]
    fn make_room(&mut self) -> Result<(), Error> {
        if self.entries.len() < self.entries.capacity().min(MAX_KEYS) {
            Ok(())
        } else {
            self.grow()
        }
    }

    #[cold]
    fn grow(&mut self) -> Result<(), Error> {
        let len = self.entries.len();
        if len == MAX_KEYS {
            return Err(Error::Capacity(len + 1));
        }
        // The cells leave little room past the capacity, so doubling would be waste.
        self.entries.try_reserve_exact(len / 8 + 16).map_err(|_| Error::OutOfMemory)
    }

    /// Puts `id` first in the lists of `cells`, and returns what follows it in each.
    #[inline(always)]
    fn link(&mut self, id: Id, cells: [u32; 3]) -> [Id; 3] {
        cells.map(|cell| {
            let head = self.head(cell);
            self.heads[cell as usize] = Tally::new(head.count() + 1, id).0;
            head.id()
        })
    }

    /// Starts to load the first two keys in each of `cells`, so that walks along their lists
    /// wait for memory together and not in turn.
    #[inline(always)]
    fn prefetch_lists(&self, cells: [u32; 3]) {
        for (array, cell) in cells.into_iter().enumerate() {
            let first = (self.head(cell).id() as usize).saturating_sub(1);
            self.prefetch_entry(self.entries.get(first).map_or(0, |entry| entry.next[array]));
        }
    }

    /// Where `key` is and which cells it reads, with the loads of [`Self::swap_remove`] under way.
    #[inline(always)]
    pub fn find_to_remove<Q: TableKey + ?Sized>(&self, key: &Q) -> Option<(Id, [u32; 3])>
    where
        K: Borrow<Q>,
    {
        let (cells, moved) = (self.cells(key), self.cells(&self.entries.last()?.key));
        cells.into_iter().chain(moved).for_each(|cell| self.prefetch_head(cell));
        self.prefetch_lists(cells);
        self.prefetch_lists(moved);
        Some((self.find(key, cells)?, cells))
    }

    /// Takes out the key `id`, which reads `cells`. The last entry moves into its place.
    #[inline(always)]
    pub fn swap_remove(&mut self, id: Id, cells: [u32; 3]) -> Entry<K> {
        let last = self.entries.len() as Id;
        self.unlink(id, cells);
        if id != last {
            for (array, cell) in self.cells(&self.entry(last).key).into_iter().enumerate() {
                self.redirect(array, cell, last, id);
            }
        }
        self.entries.swap_remove(id as usize - 1)
    }

    /// Takes out the newest key, which was refused with `error`.
    #[cold]
    pub fn refuse_last(&mut self, error: Error) -> InsertError<K> {
        let id = self.entries.len() as Id;
        InsertError { key: self.swap_remove(id, self.cells(&self.entry(id).key)).key, error }
    }

    /// Takes out the newest keys, until `len` are left.
    pub fn truncate(&mut self, len: usize) {
        for id in (len as Id + 1..=self.entries.len() as Id).rev() {
            self.swap_remove(id, self.cells(&self.entry(id).key));
        }
    }

    /// Moves every key into `other`, which has none, and room for them all.
    pub fn move_into(&mut self, other: &mut Self) {
        self.heads.fill(0);
        let moved =
            other.push_all(self.entries.drain(..).map(|it| Ok((it.key, it.word))), |_, _| ());
        debug_assert!(moved.is_ok());
    }

    #[inline(always)]
    fn unlink(&mut self, id: Id, cells: [u32; 3]) {
        for (array, cell) in cells.into_iter().enumerate() {
            self.redirect(array, cell, id, self.entry(id).next[array]);
            let head = self.head(cell);
            let count = match head.count() {
                Tally::MANY => {
                    self.list(array, head.id()).take(Tally::MANY as usize).count() as u32
                }
                count => count - 1,
            };
            self.heads[cell as usize] = Tally::new(count, head.id()).0;
        }
    }

    /// Makes the link that leads to `from`, in the list of `cell`, lead to `to`.
    #[inline(always)]
    fn redirect(&mut self, array: usize, cell: u32, from: Id, to: Id) {
        let head = self.head(cell);
        if head.id() == from {
            self.heads[cell as usize] = Tally::new(head.count(), to).0;
            return;
        }
        let mut before = head.id();
        while self.entry(before).next[array] != from {
            before = self.entry(before).next[array];
        }
        self.entry_mut(before).next[array] = to;
    }

    /// Files every key again, under `seed`. A repeated key is kept once, with its last word.
    pub fn refile(&mut self, seed: u64) {
        self.geometry.seed = seed;
        self.heads.fill(0);
        let mut kept = 0;
        for at in 0..self.entries.len() {
            let Entry { ref key, word, .. } = self.entries[at];
            let cells = self.cells(key);
            if let Some(id) = self.find(key, cells) {
                self.entry_mut(id).word = word;
            } else {
                self.entries.swap(kept, at);
                kept += 1;
                self.entries[kept - 1].next = self.link(kept as Id, cells);
            }
        }
        self.entries.truncate(kept);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn lists_longer_than_a_tally_counts_stay_exact() {
        let geometry = Geometry { seed: 0, segment: 1, bits: 8 };
        let cells = [0, 1, 2];
        let mut graph = Graph::new(geometry, 0).unwrap();
        for key in 0..40_u32 {
            graph.push(key, key, cells).unwrap();
        }
        for (key, left) in (0..40_u32).map(|i| i * 7 % 40).zip((0..40).rev()) {
            let (id, _) = graph.find_to_remove(&key).unwrap();
            assert_eq!(graph.swap_remove(id, cells).word, key);
            assert_eq!(graph.find(&key, cells), None);
            assert_eq!(cells.map(|cell| graph.head(cell).count()), [left.min(Tally::MANY); 3]);
        }
    }
}
