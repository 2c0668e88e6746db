//! Many inserts at once, on one thread or several.
//!
//! A chunk of keys goes into the assistant first, and only then are their patches sought. Each
//! patch then spares the other keys of the chunk as it spares older ones, so the searches are
//! independent. They only read, take no locks, and never have to be done again.

use alloc::vec::Vec;
use core::{
    num::NonZeroUsize,
    ops::Range,
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    task::Poll,
};

use crate::{
    BatchError, Patch, Table, TableKey,
    cells::Cells,
    graph::{Graph, Id},
    memory::AHEAD,
    search::Search,
    values::fit,
};

/// Searches that one thread takes in turn, so that their cache misses overlap.
const LANES: usize = 12;
/// The most keys in a chunk: few enough to stay in the cache, or enough to pay for a thread.
const CHUNK: usize = 1 << 11;
const THREADED_CHUNK: usize = 1 << 16;
/// A chunk is a small share of the table, or its searches would meet a much fuller one.
const CELLS_PER_CHUNK_KEY: usize = 32;
/// The fewest keys that are worth a thread.
const KEYS_PER_THREAD: usize = 1 << 10;
/// Keys that a thread claims at a time.
const CLAIM: usize = 128;
/// Stands in [`Chunk::own_cells`] for a key that needs a search.
const CROWDED: u32 = u32::MAX;

impl<K: TableKey + Clone + Sync> Table<K> {
    /// Inserts `entries` as [`Table::insert`] would, only faster, on up to `threads` threads.
    /// Without the `std` feature, the calling thread does it all.
    ///
    /// `patched` gets one patch for each entry, on the calling thread and in the order in which
    /// copies must apply them. That is not the order of the entries, though a repeated key does
    /// end with its last value. Keys that are stored already gain nothing from the batch.
    ///
    /// ```
    /// use std::num::NonZeroUsize;
    /// use xorfib::{Config, Table};
    ///
    /// let entries: Vec<(u32, u32)> = (0..50_000).map(|key| (key, key % 7)).collect();
    /// let mut table = Table::new(Config::new(entries.len(), 3))?;
    /// let mut written = 0;
    /// table.insert_batch(&entries, NonZeroUsize::MIN, |patch| written += patch.cells().len())?;
    ///
    /// assert_eq!(table.values().lookup(&100_u32), 2);
    /// assert!(written < 2 * entries.len());
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    ///
    /// It stops at the first entry that [`Table::insert`] refuses, and tells which that is.
    pub fn insert_batch(
        &mut self,
        entries: &[(K, u32)],
        threads: NonZeroUsize,
        mut patched: impl FnMut(Patch<'_>),
    ) -> Result<(), BatchError> {
        let most = if threads.get() == 1 { CHUNK } else { THREADED_CHUNK };
        let size =
            (self.assistant.graph.geometry.cell_count() / CELLS_PER_CHUNK_KEY).clamp(1, most);
        let mut lanes: [Search; LANES] = Default::default();
        let mut waiting = Chunk::default();
        for (start, entries) in (0..).step_by(size).zip(entries.chunks(size)) {
            if self.assistant.planner.has_costs() {
                // Each key changes the costs that the next one needs. No chunk is waiting, as
                // only the single inserts below bring costs about.
                self.insert_each(entries, start, &mut patched)?;
                continue;
            }
            let mut chunk = self.link(entries);
            let (graph, cells) = (&mut self.assistant.graph, &mut self.cells);
            // The others start on this chunk while the calling thread writes the one before.
            let write = || waiting.write(graph, cells, &mut patched);
            chunk.search(graph, threads.get(), &mut lanes, write);
            let done = chunk.own_cells.len();
            if done < entries.len() {
                // A key is stored already, or is refused. Single inserts sort that out.
                graph.truncate(chunk.before + done);
                core::mem::take(&mut chunk).write(graph, cells, &mut patched);
                self.insert_each(&entries[done..], start + done, &mut patched)?;
            }
            waiting = chunk;
        }
        waiting.write(&self.assistant.graph, &mut self.cells, &mut patched);
        Ok(())
    }

    /// Puts `entries` into the assistant, up to the first that it cannot take.
    fn link(&mut self, entries: &[(K, u32)]) -> Chunk {
        let before = self.len();
        let geometry = self.assistant.graph.geometry;
        let mut own_cells = Vec::with_capacity(entries.len());
        let checked = entries.iter().map(|(key, value)| Ok((key.clone(), fit(geometry, *value)?)));
        // The single insert of the entry that stopped this meets the same error, and reports it.
        let _ = self.assistant.graph.push_all(checked, |graph, cells| {
            let (count, cell) = graph.lightest(cells);
            own_cells.push(core::hint::select_unpredictable(count == 0, cell, CROWDED));
        });
        Chunk { before, own_cells, found: Vec::new() }
    }

    fn insert_each(
        &mut self,
        entries: &[(K, u32)],
        start: usize,
        patched: &mut impl FnMut(Patch<'_>),
    ) -> Result<(), BatchError> {
        for (at, (key, value)) in entries.iter().enumerate() {
            if let Some((ahead, _)) = entries.get(at + 8) {
                self.prefetch(ahead);
            }
            let refused = |error| BatchError { index: start + at, error };
            patched(self.insert(key.clone(), *value).map_err(refused)?);
        }
        Ok(())
    }
}

/// Keys that are in the assistant and not yet in the cells.
#[derive(Default)]
struct Chunk {
    /// How many keys are older.
    before: usize,
    /// For each key, a cell that no older key reads, or [`CROWDED`].
    own_cells: Vec<u32>,
    /// The patches of the crowded keys, from each thread.
    found: Vec<Found>,
}

#[derive(Default)]
struct Found {
    /// A key's position in the chunk, and where its cells are.
    keys: Vec<(usize, Range<usize>)>,
    cells: Vec<u32>,
}

/// What the threads share. These are only counters: joining a thread orders all else.
struct Progress {
    claimed: AtomicUsize,
    first_failed: AtomicUsize,
}

impl Chunk {
    /// Finds the patches, and cuts the chunk short at the first key that has none. The calling
    /// thread runs `first` before it takes its share.
    fn search<K: TableKey + Sync>(
        &mut self,
        graph: &Graph<K>,
        threads: usize,
        lanes: &mut [Search; LANES],
        first: impl FnOnce(),
    ) {
        let len = self.own_cells.len();
        let progress = Progress { claimed: AtomicUsize::new(0), first_failed: len.into() };
        let help = || self.search_share(graph, &progress, &mut Default::default());
        self.found = on_threads(threads.min(len / KEYS_PER_THREAD), help, || {
            first();
            self.search_share(graph, &progress, lanes)
        });
        self.own_cells.truncate(progress.first_failed.into_inner());
    }

    fn search_share<K: TableKey>(
        &self,
        graph: &Graph<K>,
        progress: &Progress,
        lanes: &mut [Search; LANES],
    ) -> Found {
        let claim = || {
            let start = progress.claimed.fetch_add(CLAIM, Relaxed);
            let end = progress.first_failed.load(Relaxed).min(start + CLAIM);
            (start..end).step_by(2).for_each(|at| graph.prefetch_entry(self.id(at)));
            (start < end).then_some(start..end)
        };
        let mut crowded =
            core::iter::from_fn(claim).flatten().filter(|&at| self.own_cells[at] == CROWDED);
        let mut start =
            |search: &mut Search| crowded.next().inspect(|&at| search.start(graph, self.id(at)));
        let mut busy: Vec<_> =
            lanes.iter_mut().map_while(|search| Some((start(search)?, search))).collect();
        let mut found = Found::default();
        while !busy.is_empty() {
            busy.retain_mut(|(at, search)| {
                match search.step(graph) {
                    Poll::Pending => return true,
                    Poll::Ready(Ok(())) => {
                        let first = found.cells.len();
                        found.cells.extend_from_slice(search.cells());
                        found.keys.push((*at, first..found.cells.len()));
                    }
                    Poll::Ready(Err(_)) => {
                        progress.first_failed.fetch_min(*at, Relaxed);
                        // Keys start in order, so all that have yet to start are cut off.
                        return false;
                    }
                }
                start(search).map(|next| *at = next).is_some()
            });
        }
        found
    }

    /// Gives the keys their values.
    fn write<K: TableKey>(
        &self,
        graph: &Graph<K>,
        cells: &mut Cells,
        patched: &mut impl FnMut(Patch<'_>),
    ) {
        // A key's own cell may disturb younger keys, so these go first, and oldest first.
        let own = self.own_cells.chunks(1).enumerate().filter(|(_, cell)| *cell != [CROWDED]);
        apply(graph, cells, own.map(|(at, cell)| (self.id(at), cell)), patched);
        for found in &self.found {
            let kept = found.keys.iter().filter(|(at, _)| *at < self.own_cells.len());
            let patches = kept.map(|(at, cells)| (self.id(*at), &found.cells[cells.clone()]));
            apply(graph, cells, patches, patched);
        }
    }

    fn id(&self, at: usize) -> Id {
        (self.before + at + 1) as Id
    }
}

/// Runs `own` here, and `help` on each of the other `threads`. If the system has no thread to give,
/// there are fewer results.
#[cfg(feature = "std")]
fn on_threads(
    threads: usize,
    help: impl Fn() -> Found + Sync,
    own: impl FnOnce() -> Found,
) -> Vec<Found> {
    std::thread::scope(|scope| {
        let helpers: Vec<_> = (1..threads)
            .map_while(|_| std::thread::Builder::new().spawn_scoped(scope, &help).ok())
            .collect();
        let mut found = vec![own()];
        for helper in helpers {
            found.push(helper.join().unwrap_or_else(|cause| std::panic::resume_unwind(cause)));
        }
        found
    })
}

#[cfg(not(feature = "std"))]
fn on_threads(_: usize, _: impl Fn() -> Found, own: impl FnOnce() -> Found) -> Vec<Found> {
    alloc::vec![own()]
}

/// Flips each key's cells by what its value is wrong by. A block's loads are started together.
fn apply<'a, K: TableKey>(
    graph: &Graph<K>,
    cells: &mut Cells,
    mut patches: impl Iterator<Item = (Id, &'a [u32])>,
    patched: &mut impl FnMut(Patch<'_>),
) {
    let mut block = Vec::with_capacity(AHEAD);
    loop {
        for (id, flipped) in patches.by_ref().take(AHEAD) {
            let entry = graph.entry(id);
            for cell in graph.cells(&entry.key) {
                cells.values().prefetch(cell);
            }
            block.push((entry, flipped));
        }
        if block.is_empty() {
            return;
        }
        for (entry, flipped) in block.drain(..) {
            let delta = cells.values().lookup(&entry.key) ^ entry.word;
            patched(cells.patch(flipped, delta));
        }
    }
}
