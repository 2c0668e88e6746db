//! The table that owns both the cells and the keys.

use core::{borrow::Borrow, fmt};

use crate::{
    Assistant, Config, Error, InsertError, IntoIter, Iter, Patch, TableKey, Values, cells::Cells,
    graph::Id, memory, values::fit,
};

/// A value table with the assistant table that updates it.
#[derive(Clone)]
pub struct Table<K> {
    pub(crate) assistant: Assistant<K>,
    pub(crate) cells: Cells,
}

impl<K: TableKey> Table<K> {
    /// An empty table.
    ///
    /// # Errors
    ///
    /// Those of [`Config::geometry`], and [`Error::OutOfMemory`].
    pub fn new(config: Config) -> Result<Self, Error> {
        let assistant = Assistant::new(config)?;
        let bytes = memory::zeroed(assistant.geometry().byte_len())?;
        Ok(Self { cells: Cells::new(assistant.geometry(), bytes), assistant })
    }

    /// A table of `entries`, solved all at once. That is faster than inserting them, and fills
    /// the densest tables too. A repeated key keeps its last value.
    ///
    /// If the configured seed does not suit the keys, a few that follow from it are tried, so
    /// read the seed from [`Values::geometry`].
    ///
    /// # Errors
    ///
    /// Those of [`Table::new`], [`Error::ValueTooWide`], and [`Error::Overfull`].
    pub fn build(
        config: Config,
        entries: impl IntoIterator<Item = (K, u32)>,
    ) -> Result<Self, Error> {
        let (assistant, bytes) = Assistant::build(config, entries, |value| value)?;
        Ok(Self { cells: Cells::new(assistant.geometry(), bytes), assistant })
    }

    /// Builds the table again with another seed or size. Any cell may change, so copies must be
    /// made again: later patches are [`Error::Foreign`] to them.
    ///
    /// # Errors
    ///
    /// Those of [`Table::build`].
    pub fn rebuild(&mut self, config: Config) -> Result<(), Error> {
        let bytes = self.assistant.rebuild(config)?;
        self.cells = Cells::new(self.assistant.geometry(), bytes);
        Ok(())
    }

    /// Stores a new key, or changes a stored key's value. It works past the capacity, for as long
    /// as a patch can be found.
    ///
    /// # Errors
    ///
    /// [`Error::ValueTooWide`], or [`Error::NoRoom`], which [`Table::rebuild`] cures.
    #[inline]
    pub fn insert(&mut self, key: K, value: u32) -> Result<Patch<'_>, Error> {
        self.try_insert(key, value).map_err(|refused| refused.error)
    }

    /// [`Table::insert`], but a key that is refused is given back.
    ///
    /// # Errors
    ///
    /// Those of [`Table::insert`].
    #[inline]
    pub fn try_insert(&mut self, key: K, value: u32) -> Result<Patch<'_>, InsertError<K>> {
        if let Err(error) = fit(self.assistant.geometry(), value) {
            return Err(InsertError { key, error });
        }
        let cells = self.assistant.graph.cells(&key);
        // First, so that its cache misses overlap the assistant's.
        let delta = self.values().lookup(&key) ^ value;
        if let Some(id) = self.assistant.graph.find_to_search(&key, cells) {
            return self.change(id, cells, value).map_err(|error| InsertError { key, error });
        }
        // Even a key that reads right by luck needs a patch to exist, or it could never change.
        let cells = self.assistant.push_at(key, value, cells)?;
        Ok(self.cells.patch(cells, delta))
    }

    /// Changes a stored key's value.
    ///
    /// # Errors
    ///
    /// [`Error::NotFound`], and those of [`Table::insert`].
    pub fn modify<Q>(&mut self, key: &Q, value: u32) -> Result<Patch<'_>, Error>
    where
        K: Borrow<Q>,
        Q: TableKey + ?Sized,
    {
        fit(self.assistant.geometry(), value)?;
        let cells = self.assistant.graph.cells(key);
        let id = self.assistant.graph.find(key, cells).ok_or(Error::NotFound)?;
        self.change(id, cells, value)
    }

    fn change(&mut self, id: Id, cells: [u32; 3], value: u32) -> Result<Patch<'_>, Error> {
        let Assistant { graph, planner, .. } = &mut self.assistant;
        let delta = graph.entry(id).word ^ value;
        let cells = match delta {
            0 => &[],
            _ => planner.plan(graph, id, cells).map(|()| planner.patch())?,
        };
        graph.entry_mut(id).word = value;
        Ok(self.cells.patch(cells, delta))
    }

    /// Forgets a key and returns its value. The cells stay as they are, so a lookup may go on
    /// giving that value: to prevent it, modify the key first.
    pub fn remove<Q>(&mut self, key: &Q) -> Option<u32>
    where
        K: Borrow<Q>,
        Q: TableKey + ?Sized,
    {
        let (id, cells) = self.assistant.graph.find_to_remove(key)?;
        Some(self.assistant.remove_at(id, cells).1)
    }

    /// The key's value, from the assistant, which knows whether the key is stored.
    #[inline]
    pub fn get<Q>(&self, key: &Q) -> Option<u32>
    where
        K: Borrow<Q>,
        Q: TableKey + ?Sized,
    {
        let id = self.assistant.graph.find(key, self.assistant.graph.cells(key))?;
        Some(self.assistant.graph.entry(id).word)
    }

    /// Whether the key is stored.
    #[inline]
    pub fn contains_key<Q>(&self, key: &Q) -> bool
    where
        K: Borrow<Q>,
        Q: TableKey + ?Sized,
    {
        self.get(key).is_some()
    }

    /// Starts to load what an operation on `key` reads first. Call it about eight keys ahead.
    #[inline]
    pub fn prefetch<Q>(&self, key: &Q)
    where
        K: Borrow<Q>,
        Q: TableKey + ?Sized,
    {
        for cell in self.assistant.graph.cells(key) {
            self.assistant.graph.prefetch_head(cell);
            self.values().prefetch(cell);
        }
    }

    /// The cells, for lookups and for copying.
    #[inline]
    pub fn values(&self) -> Values<'_> {
        self.cells.values()
    }

    /// Every key with its value, in no particular order.
    pub fn iter(&self) -> Iter<'_, K> {
        Iter(self.assistant.graph.entries.iter())
    }

    /// The number of keys.
    pub fn len(&self) -> usize {
        self.assistant.len()
    }

    /// Whether there are no keys.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of keys that the table was sized for.
    pub fn capacity(&self) -> usize {
        self.assistant.capacity()
    }

    /// The bytes besides the cells when the table is full, with the keys but not what they point to.
    pub fn assistant_bytes(&self) -> usize {
        let Assistant { graph, planner, capacity } = &self.assistant;
        graph.bytes(self.len().max(*capacity)) + planner.bytes()
    }
}

impl<'a, K: TableKey> IntoIterator for &'a Table<K> {
    type Item = (&'a K, u32);
    type IntoIter = Iter<'a, K>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl<K> IntoIterator for Table<K> {
    type Item = (K, u32);
    type IntoIter = IntoIter<K>;

    fn into_iter(self) -> Self::IntoIter {
        IntoIter(self.assistant.graph.entries.into_iter())
    }
}

impl<K: TableKey> fmt::Debug for Table<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Table")
            .field("len", &self.len())
            .field("capacity", &self.capacity())
            .field("geometry", &self.assistant.geometry())
            .finish_non_exhaustive()
    }
}
