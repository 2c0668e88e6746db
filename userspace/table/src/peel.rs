//! Static construction: all the cells at once.
//!
//! A key that is alone in some cell can be given its value last, through that cell. Taking it away
//! leaves other keys alone in theirs, and so on until none is left.

use alloc::vec::Vec;

use xorfib_layout::Hash;

use crate::{
    Error, TableKey, Values, cells,
    config::PEELING_THRESHOLD,
    graph::{Graph, Tally},
    memory,
    stamp::Stamp,
};

/// A table within its capacity fails at most one seed in ten.
const SEEDS: usize = 16;

/// Cells that are peeled together, so that their cache misses overlap.
const BLOCK: usize = 64;

/// Fills zeroed `bytes` with cells that give every key the `value` of its word. Repeated keys are
/// merged, and the seed is changed if it must be.
pub(crate) fn solve<K: TableKey>(
    graph: &mut Graph<K>,
    bytes: &mut [u8],
    value: impl Fn(u32) -> u32,
) -> Result<(), Error> {
    let cells = graph.geometry.cell_count();
    for attempt in 0..=SEEDS {
        let keys = graph.entries.len();
        let order = peel(graph)?;
        if order.len() == keys {
            assign(graph, &order, bytes, value);
            return Ok(());
        }
        // A repeated key is never alone in a cell, so the first failure may not be the seed's.
        let seed = graph.geometry.seed;
        graph.refile(if attempt == 0 { seed } else { Hash::of(seed, Hash::MULTIPLIER).0 });
        if graph.entries.len() as f64 * PEELING_THRESHOLD > cells as f64 {
            break;
        }
    }
    Err(Error::Overfull { keys: graph.entries.len(), cells })
}

/// The keys that can be taken away, in that order, each with the array in which it was alone.
fn peel<K: TableKey>(graph: &Graph<K>) -> Result<Vec<Tally>, Error> {
    // For each cell, the count and the XOR of the keys that are left in it.
    let mut left = memory::zeroed::<u32>(graph.geometry.cell_count())?;
    for (id, entry) in (1..).zip(&graph.entries) {
        if let Some(ahead) = graph.entries.get(id as usize + memory::AHEAD / 2) {
            graph.cells(&ahead.key).iter().for_each(|&it| memory::prefetch(&left, it as usize));
        }
        for cell in graph.cells(&entry.key) {
            let tally = Tally(left[cell as usize]);
            left[cell as usize] = Tally::new(tally.count() + 1, tally.id() ^ id).0;
        }
    }
    let mut lonely = Pile::new(left.len())?;
    for (cell, &tally) in (0..).zip(&left) {
        lonely.push_if(Tally(tally).count() == 1, cell);
    }
    let mut order = memory::reserved(graph.entries.len())?;
    let mut block = Pile::new(BLOCK)?;
    let mut reads = [[0; 3]; BLOCK];
    while lonely.len > 0 {
        // The newest first: they are still in the cache.
        for &cell in lonely.pop(BLOCK) {
            let tally = Tally(left[cell as usize]);
            graph.prefetch_entry(tally.id());
            block.push_if(tally.count() == 1, cell);
        }
        let block = block.pop(BLOCK);
        for (&alone, cells) in block.iter().zip(&mut reads) {
            *cells = graph.cells(&graph.entry(Tally(left[alone as usize]).id()).key);
            cells.iter().for_each(|&cell| memory::prefetch(&left, cell as usize));
        }
        for (&alone, cells) in block.iter().zip(&reads) {
            let id = Tally(left[alone as usize]).id();
            if id == 0 {
                // Its key was alone in an earlier cell of the block too.
                continue;
            }
            order.push(Tally::new(graph.array(alone) as u32, id));
            for &cell in cells {
                let tally = Tally(left[cell as usize]);
                // A cell that lost count is never peeled. Its keys have two others.
                let count = tally.count() - u32::from(tally.count() != Tally::MANY);
                left[cell as usize] = Tally::new(count, tally.id() ^ id).0;
                lonely.push_if(count == 1, cell);
            }
        }
    }
    Ok(order)
}

fn assign<K: TableKey>(
    graph: &Graph<K>,
    order: &[Tally],
    bytes: &mut [u8],
    value: impl Fn(u32) -> u32,
) {
    let geometry = graph.geometry;
    for (at, step) in order.iter().enumerate().rev() {
        graph.prefetch_entry(order[at.saturating_sub(BLOCK)].id());
        let entry = graph.entry(step.id());
        let delta =
            Values::trusted(geometry, bytes, Stamp::UNKNOWN).lookup(&entry.key) ^ value(entry.word);
        cells::flip(geometry, bytes, graph.cells(&entry.key)[step.count() as usize], delta);
    }
}

/// A stack of cells that takes one, or not, without a branch that the processor must guess.
struct Pile {
    cells: Vec<u32>,
    len: usize,
}

impl Pile {
    fn new(most: usize) -> Result<Self, Error> {
        Ok(Self { cells: memory::zeroed(most + 1)?, len: 0 })
    }

    #[inline(always)]
    fn push_if(&mut self, wanted: bool, cell: u32) {
        self.cells[self.len] = cell;
        self.len += usize::from(wanted);
    }

    #[inline(always)]
    fn pop(&mut self, most: usize) -> &[u32] {
        let end = self.len;
        self.len = end.saturating_sub(most);
        &self.cells[self.len..end]
    }
}
