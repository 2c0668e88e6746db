//! A table that rebuilds itself.

use core::{borrow::Borrow, fmt, ops::Deref};

use xorfib_layout::Hash;

use crate::{Config, Error, InsertError, IntoIter, Iter, Table, TableKey};

/// Fewer cells per key make inserts so slow that growing is cheaper.
const FEWEST_CELLS_PER_KEY: f64 = 1.35;

/// A [`Table`] for those who need no patches. It grows by half when it is full, widens its cells
/// for a value that needs it, and takes another seed when a key has no room.
///
/// It dereferences to its table, for `values`, `get`, `contains_key`, `iter`, `to_bytes` and the
/// other methods that change nothing.
///
/// ```
/// let mut table: xorfib::GrowingTable<_> = (0..1000_u64).map(|key| (key, 1)).collect();
/// table.extend([(1000, 300)]);
///
/// assert_eq!(table.insert(7, 2)?, Some(1));
/// assert_eq!(table.values().lookup(&1000_u64), 300);
/// assert_eq!(table.values().geometry().bits, 9);
/// # Ok::<(), xorfib::InsertError<u64>>(())
/// ```
#[derive(Clone)]
pub struct GrowingTable<K> {
    table: Table<K>,
    cells_per_key: f64,
}

impl<K: TableKey> GrowingTable<K> {
    /// An empty table that starts at the size, width and seed of `config`. It keeps that density,
    /// or 1.35 cells per key if that is more.
    ///
    /// # Errors
    ///
    /// Those of [`Table::new`].
    pub fn new(config: Config) -> Result<Self, Error> {
        config.geometry()?;
        let cells_per_key = config.cells_per_key.max(FEWEST_CELLS_PER_KEY);
        Ok(Self { table: Table::new(config.cells_per_key(cells_per_key))?, cells_per_key })
    }

    /// Stores `value` under `key`, and returns the value that it replaces.
    ///
    /// # Errors
    ///
    /// [`Error::OutOfMemory`], [`Error::Capacity`], or [`Error::Overfull`] if no seed separates the
    /// keys' digests. The entries are as they were.
    pub fn insert(&mut self, mut key: K, value: u32) -> Result<Option<u32>, InsertError<K>> {
        let old = self.table.get(&key);
        let full = old.is_none() && self.len() >= self.capacity();
        if !full {
            match self.table.try_insert(key, value) {
                Ok(_) => return Ok(old),
                Err(refused) => key = refused.key,
            }
        }
        self.rebuild_with(key, value, full).map(|()| old)
    }

    /// Puts the entry into the assistant alone, and solves the cells for all.
    #[cold]
    fn rebuild_with(&mut self, key: K, value: u32, grow: bool) -> Result<(), InsertError<K>> {
        let geometry = self.values().geometry();
        let room = if grow { self.len() / 2 + 64 } else { 0 };
        let capacity = self.capacity().max(self.len() + room);
        let bits = geometry.bits.max(u32::BITS - value.leading_zeros());
        let config = Config::new(capacity.min(Config::MAX_CAPACITY), bits)
            .cells_per_key(self.cells_per_key)
            .seed(Hash::of(geometry.seed, 1).0);
        let assistant = &mut self.table.assistant;
        let Some((position, old)) =
            assistant.position(&key).and_then(|at| Some((at, assistant.get(at)?.1)))
        else {
            let cells = assistant.graph.cells(&key);
            assistant.graph.push(key, value, cells)?;
            let rebuilt = self.table.rebuild(config);
            return rebuilt.map_err(|error| self.table.assistant.graph.refuse_last(error));
        };
        assistant.set(position, value);
        self.table.rebuild(config).map_err(|error| {
            self.table.assistant.set(position, old);
            InsertError { key, error }
        })
    }

    /// As [`Table::remove`]. The table does not shrink.
    pub fn remove<Q>(&mut self, key: &Q) -> Option<u32>
    where
        K: Borrow<Q>,
        Q: TableKey + ?Sized,
    {
        self.table.remove(key)
    }

    /// The table, which no longer grows, and gives patches.
    pub fn into_table(self) -> Table<K> {
        self.table
    }
}

impl<K: TableKey> Default for GrowingTable<K> {
    /// The smallest table, with a seed of zero.
    fn default() -> Self {
        Self::new(Config::new(0, 1)).expect("a few hundred bytes can be allocated")
    }
}

impl<K: TableKey> From<Table<K>> for GrowingTable<K> {
    /// Lets a table grow, at about its own density if it is large, and at the default if not.
    fn from(table: Table<K>) -> Self {
        // Small tables have spare cells, which say nothing of their configuration.
        let cells_per_key = match table.capacity() {
            0..1000 => Config::DEFAULT_CELLS_PER_KEY,
            keys => table.values().geometry().cell_count() as f64 / keys as f64,
        };
        Self {
            table,
            cells_per_key: cells_per_key.clamp(FEWEST_CELLS_PER_KEY, Config::MAX_CELLS_PER_KEY),
        }
    }
}

impl<K> Deref for GrowingTable<K> {
    type Target = Table<K>;

    fn deref(&self) -> &Table<K> {
        &self.table
    }
}

/// Like the standard collections, it panics when it can grow no more. [`GrowingTable::insert`]
/// returns that as an error.
impl<K: TableKey> Extend<(K, u32)> for GrowingTable<K> {
    fn extend<I: IntoIterator<Item = (K, u32)>>(&mut self, entries: I) {
        for (key, value) in entries {
            if let Err(refused) = self.insert(key, value) {
                panic!("the table cannot grow: {refused}");
            }
        }
    }
}

impl<K: TableKey> FromIterator<(K, u32)> for GrowingTable<K> {
    fn from_iter<I: IntoIterator<Item = (K, u32)>>(entries: I) -> Self {
        let mut table = Self::default();
        table.extend(entries);
        table
    }
}

impl<'a, K: TableKey> IntoIterator for &'a GrowingTable<K> {
    type Item = (&'a K, u32);
    type IntoIter = Iter<'a, K>;

    fn into_iter(self) -> Iter<'a, K> {
        self.table.iter()
    }
}

impl<K> IntoIterator for GrowingTable<K> {
    type Item = (K, u32);
    type IntoIter = IntoIter<K>;

    fn into_iter(self) -> IntoIter<K> {
        self.table.into_iter()
    }
}

impl<K: TableKey> fmt::Debug for GrowingTable<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("GrowingTable").field(&self.table).finish()
    }
}
