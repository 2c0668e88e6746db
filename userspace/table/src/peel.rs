//! Static construction: all the cells at once.
//!
//! A key that is alone in some cell can be given its value last, through that cell. Taking it away
//! leaves other keys alone in theirs, and so on until none is left.

use xorfib_layout::Hash;

use crate::{
    Error, Geometry, TableKey, Values,
    assistant::{Assistant, Tally},
    config::PEELING_THRESHOLD,
    memory, patch,
};

/// A table within its capacity fails at most one seed in ten.
const SEEDS: usize = 16;

/// Cells that are peeled together, so that their cache misses overlap.
const BLOCK: usize = 64;

/// Fills zeroed `bytes` with cells that give every key its value. Repeated keys are merged, and
/// the seed is changed if it must be.
pub(crate) fn solve<K: TableKey>(
    assistant: &mut Assistant<K>,
    bytes: &mut [u8],
) -> Result<(), Error> {
    let cells = assistant.geometry.cell_count();
    for attempt in 0..=SEEDS {
        let keys = assistant.entries.len();
        let order = peel(assistant)?;
        if order.len() == keys {
            assign(assistant, &order, bytes);
            return Ok(());
        }
        // A repeated key is never alone in a cell, so the first failure may not be the seed's.
        let seed = assistant.geometry.seed;
        assistant.refile(if attempt == 0 { seed } else { Hash::of(seed, Hash::MULTIPLIER).0 });
        if assistant.entries.len() as f64 * PEELING_THRESHOLD > cells as f64 {
            break;
        }
    }
    Err(Error::Overfull { keys: assistant.entries.len(), cells })
}

/// The keys that can be taken away, in that order, each with the array in which it was alone.
fn peel<K: TableKey>(assistant: &Assistant<K>) -> Result<Vec<Tally>, Error> {
    let Geometry { segment, .. } = assistant.geometry;
    // For each cell, the count and the XOR of the keys that are left in it.
    let mut left = memory::zeroed::<u32>(assistant.geometry.cell_count())?;
    for (id, entry) in (1..).zip(&assistant.entries) {
        if let Some(ahead) = assistant.entries.get(id as usize + memory::AHEAD / 2) {
            assistant.cells(&ahead.key).iter().for_each(|&it| memory::prefetch(&left, it as usize));
        }
        for cell in assistant.cells(&entry.key) {
            let tally = Tally(left[cell as usize]);
            left[cell as usize] = Tally::new(tally.count() + 1, tally.id() ^ id).0;
        }
    }
    let mut lonely = Pile::new(left.len())?;
    for (cell, &tally) in (0..).zip(&left) {
        lonely.push_if(Tally(tally).count() == 1, cell);
    }
    let mut order = memory::reserved(assistant.entries.len())?;
    let mut block = Pile::new(BLOCK)?;
    let mut reads = [[0; 3]; BLOCK];
    while lonely.len > 0 {
        // The newest first: they are still in the cache.
        for &cell in lonely.pop(BLOCK) {
            let tally = Tally(left[cell as usize]);
            assistant.prefetch_entry(tally.id());
            block.push_if(tally.count() == 1, cell);
        }
        let block = block.pop(BLOCK);
        for (&alone, cells) in block.iter().zip(&mut reads) {
            *cells = assistant.cells(&assistant.entry(Tally(left[alone as usize]).id()).key);
            cells.iter().for_each(|&cell| memory::prefetch(&left, cell as usize));
        }
        for (&alone, cells) in block.iter().zip(&reads) {
            let id = Tally(left[alone as usize]).id();
            if id == 0 {
                // Its key was alone in an earlier cell of the block too.
                continue;
            }
            order.push(Tally::new(
                u32::from(alone >= segment) + u32::from(alone >= 2 * segment),
                id,
            ));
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

fn assign<K: TableKey>(assistant: &Assistant<K>, order: &[Tally], bytes: &mut [u8]) {
    let geometry = assistant.geometry;
    for (at, step) in order.iter().enumerate().rev() {
        assistant.prefetch_entry(order[at.saturating_sub(BLOCK)].id());
        let entry = assistant.entry(step.id());
        let delta = Values::trusted(geometry, bytes).lookup(&entry.key) ^ entry.value;
        patch::flip(geometry, bytes, assistant.cells(&entry.key)[step.count() as usize], delta);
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
