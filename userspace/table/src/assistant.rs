//! The writer's half of a table: the keys, and no cells.

use alloc::vec::Vec;
use core::{borrow::Borrow, fmt};

use crate::{
    Config, Error, Geometry, InsertError, TableKey,
    graph::{Graph, Id},
    memory, peel,
    planner::Planner,
    values::fit,
};

/// Knows the keys of a table whose cells are kept elsewhere, and says which cells to write.
///
/// The keys lie in a dense array, each with a `word` that is the caller's. Only
/// [`swap_remove`](Self::swap_remove) moves one, so positions can index arrays of your own. An
/// 8-byte key takes 24 bytes in all, and a cell at most 5. Address space is reserved for a tenth
/// more keys than the capacity.
///
/// ```
/// use xorfib::{Assistant, Config};
///
/// let (mut assistant, mut bytes) = Assistant::build(Config::new(100, 8), [(1_u64, 10)], |w| w)?;
/// let geometry = assistant.geometry();
///
/// let delta = geometry.lookup(&bytes, 2) ^ 20;
/// for &cell in assistant.push(2, 20)? {
///     let flipped = geometry.read(&bytes, cell) ^ delta;
///     geometry.write(&mut bytes, cell, flipped);
/// }
///
/// assert_eq!([1, 2].map(|key| geometry.lookup(&bytes, key)), [10, 20]);
/// # Ok::<(), xorfib::Error>(())
/// ```
#[derive(Clone)]
pub struct Assistant<K> {
    pub(crate) graph: Graph<K>,
    pub(crate) planner: Planner,
    pub(crate) capacity: usize,
}

impl<K: TableKey> Assistant<K> {
    /// An assistant with no keys. Any cells of its geometry suit it.
    ///
    /// # Errors
    ///
    /// Those of [`Config::geometry`], and [`Error::OutOfMemory`].
    pub fn new(config: Config) -> Result<Self, Error> {
        let graph = Graph::new(config.geometry()?, config.capacity)?;
        Ok(Self { graph, planner: Planner::default(), capacity: config.capacity })
    }

    /// An assistant of `entries`, in their order, and the packed cells in which each key reads the
    /// `value` of its word. A repeated key keeps its first position and its last word.
    ///
    /// If the configured seed does not suit the keys, a few that follow from it are tried, so
    /// read the seed from [`Self::geometry`].
    ///
    /// # Errors
    ///
    /// Those of [`Self::new`], [`Error::ValueTooWide`], and [`Error::Overfull`].
    pub fn build(
        config: Config,
        entries: impl IntoIterator<Item = (K, u32)>,
        value: impl Fn(u32) -> u32,
    ) -> Result<(Self, Vec<u8>), Error> {
        let mut assistant = Self::new(config)?;
        let graph = &mut assistant.graph;
        let geometry = graph.geometry;
        let mut bytes = memory::zeroed(geometry.byte_len())?;
        let checked = |(key, word)| fit(geometry, value(word)).map(|_| (key, word));
        let mut entries = entries.into_iter().fuse().map(checked);
        // Repeated keys are rare, and peeling shows them up, so they are not looked for here.
        graph.push_all(entries.by_ref().take(config.capacity), |_, _| ())?;
        // Past the capacity they are, or they could take any amount of memory.
        for entry in entries {
            let (key, word) = entry?;
            let cells = graph.cells(&key);
            match graph.find(&key, cells) {
                Some(id) => graph.entry_mut(id).word = word,
                None => drop(graph.push(key, word, cells).map_err(|refused| refused.error)?),
            }
        }
        peel::solve(graph, &mut bytes, &value)?;
        Ok((assistant, bytes))
    }

    /// Takes another size or seed, and returns cells in which each key reads its word. The keys are
    /// moved, and on an error moved back.
    pub(crate) fn rebuild(&mut self, config: Config) -> Result<Vec<u8>, Error> {
        self.planner = Planner::default();
        let geometry = config.geometry()?;
        self.graph.entries.iter().try_for_each(|entry| fit(geometry, entry.word).map(drop))?;
        let mut graph = Graph::new(geometry, config.capacity.max(self.len()))?;
        let mut bytes = memory::zeroed(geometry.byte_len())?;
        self.graph.move_into(&mut graph);
        peel::solve(&mut graph, &mut bytes, |word| word)
            .inspect_err(|_| graph.move_into(&mut self.graph))?;
        (self.graph, self.capacity) = (graph, config.capacity);
        Ok(bytes)
    }

    /// The table's shape and seed.
    #[inline]
    pub fn geometry(&self) -> Geometry {
        self.graph.geometry
    }

    /// The number of keys.
    #[inline]
    pub fn len(&self) -> usize {
        self.graph.entries.len()
    }

    /// Whether there are no keys.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The number of keys that the table was sized for.
    #[inline]
    pub fn capacity(&self) -> usize {
        self.capacity
    }

    /// Where `key` is, if it is stored.
    #[inline]
    pub fn position<Q>(&self, key: &Q) -> Option<usize>
    where
        K: Borrow<Q>,
        Q: TableKey + ?Sized,
    {
        self.graph.find(key, self.graph.cells(key)).map(|id| id as usize - 1)
    }

    /// The key at `position`, and its word.
    #[inline]
    pub fn get(&self, position: usize) -> Option<(&K, u32)> {
        self.graph.entries.get(position).map(|entry| (&entry.key, entry.word))
    }

    /// Replaces the word at `position`.
    ///
    /// # Panics
    ///
    /// If `position` is past the last key.
    #[inline]
    pub fn set(&mut self, position: usize, word: u32) {
        self.graph.entries[position].word = word;
    }

    /// Stores a new key, last, and returns the cells that [`Self::search`] would.
    ///
    /// # Errors
    ///
    /// [`Error::NoRoom`], also for a key that is stored already, and [`Error::OutOfMemory`].
    #[inline]
    pub fn push(&mut self, key: K, word: u32) -> Result<&[u32], Error> {
        let cells = self.graph.cells(&key);
        self.push_at(key, word, cells).map_err(|refused| refused.error)
    }

    /// [`Self::push`], for a caller that has the key's `cells`.
    #[inline(always)]
    pub(crate) fn push_at(
        &mut self,
        key: K,
        word: u32,
        cells: [u32; 3],
    ) -> Result<&[u32], InsertError<K>> {
        let id = self.graph.push(key, word, cells)?;
        self.planner.added(&self.graph, id);
        match self.planner.plan(&self.graph, id, cells) {
            Ok(()) => Ok(self.planner.patch()),
            Err(error) => Err(InsertError { key: self.remove_at(id, cells).0, error }),
        }
    }

    /// Cells which, if one delta is XORed into each, change the lookup of the key at `position`
    /// by that delta, and that of no other stored key. They are distinct, and number from one to
    /// [`MAX_PATCH_CELLS`](crate::MAX_PATCH_CELLS).
    ///
    /// # Errors
    ///
    /// [`Error::NoRoom`], and [`Error::NotFound`] if `position` is past the last key.
    #[inline]
    pub fn search(&mut self, position: usize) -> Result<&[u32], Error> {
        let (id, cells) = self.locate(position).ok_or(Error::NotFound)?;
        self.planner.plan(&self.graph, id, cells).map(|()| self.planner.patch())
    }

    /// Forgets the key at `position`, which the last key then takes. No cell has to change.
    pub fn swap_remove(&mut self, position: usize) -> Option<(K, u32)> {
        let (id, cells) = self.locate(position)?;
        Some(self.remove_at(id, cells))
    }

    /// [`Self::swap_remove`], for a caller that has the key's `cells`.
    #[inline(always)]
    pub(crate) fn remove_at(&mut self, id: Id, cells: [u32; 3]) -> (K, u32) {
        let entry = self.graph.swap_remove(id, cells);
        self.planner.removed(&self.graph, id, cells);
        (entry.key, entry.word)
    }

    /// Starts to load what an operation on `key` reads first. Call it about eight keys ahead.
    #[inline]
    pub fn prefetch(&self, key: &K) {
        self.graph.cells(key).into_iter().for_each(|cell| self.graph.prefetch_head(cell));
    }

    #[inline(always)]
    fn locate(&self, position: usize) -> Option<(Id, [u32; 3])> {
        self.get(position).map(|(key, _)| (position as Id + 1, self.graph.cells(key)))
    }
}

impl<K: TableKey> fmt::Debug for Assistant<K> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Assistant")
            .field("len", &self.len())
            .field("capacity", &self.capacity)
            .field("geometry", &self.geometry())
            .finish_non_exhaustive()
    }
}
