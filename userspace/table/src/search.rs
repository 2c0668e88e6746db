//! Finds cells that can be flipped together to change one key's value and no other's.
//!
//! Flipping a cell disturbs every other key that reads it, and each of those is put right by
//! flipping either of its two other cells. That is an AND/OR tree, whose leaves are cells with one
//! key. The search grows it best first, as proof-number search does, and keeps what it has seen.
//!
//! No record of visited cells is needed. In any finished tree, each flip of a key's cell is paired
//! with one more, its parent's or its child's, except the root's. So a cell that the tree reaches
//! twice just cancels out.

use crate::{
    Error, MAX_PATCH_CELLS, TableKey,
    assistant::{Assistant, Id, Tally},
};

/// Bounds the time and the memory of a search.
const MAX_BRANCHES: usize = 1 << 14;

/// The cost of a key that has yet to be put right, where a cell on the way to it costs one.
const OPEN_KEY: u32 = 8;

/// The tree starts with the three cells of the key that changes.
const ROOTS: usize = 3;

/// The choice of flipping one cell to put one key right.
#[derive(Clone, Copy)]
struct Branch {
    cell: u32,
    /// The key that it puts right.
    key: Id,
    /// The first key that reads the cell.
    first: Id,
    /// An estimate of the work left below. Zero once there is none.
    cost: u32,
    parent: u16,
    /// The branch, here or below, to open next.
    best: u16,
    /// The children lie at `start..end`, two for each disturbed key.
    start: u16,
    end: u16,
    array: u8,
}

/// Working memory, kept between searches.
#[derive(Clone, Default)]
pub(crate) struct Search {
    tree: Vec<Branch>,
    cells: Vec<u32>,
}

impl Search {
    /// The distinct cells whose flip changes only the stored key `id`, which reads `cells`.
    #[inline(always)]
    pub fn run<K: TableKey>(
        &mut self,
        assistant: &Assistant<K>,
        id: Id,
        cells: [u32; 3],
    ) -> Result<&[u32], Error> {
        self.cells.clear();
        let lightest = cells.map(|cell| u64::from(assistant.head(cell).0) << 32 | u64::from(cell));
        let lightest = lightest[0].min(lightest[1]).min(lightest[2]);
        if Tally((lightest >> 32) as u32).count() == 1 {
            self.cells.push(lightest as u32);
        } else {
            self.explore(assistant, id, cells)?;
        }
        Ok(&self.cells)
    }

    fn explore<K: TableKey>(
        &mut self,
        assistant: &Assistant<K>,
        id: Id,
        cells: [u32; 3],
    ) -> Result<(), Error> {
        self.tree.clear();
        for (array, cell) in cells.into_iter().enumerate() {
            self.sprout(assistant, 0, id, array, cell);
        }
        loop {
            let root = self.cheaper(self.cheaper(0, 1), 2);
            let Branch { cost, best, .. } = self.tree[root];
            if cost == 0 {
                return self.collect(root);
            }
            self.open(assistant, best.into())?;
            self.revise(best.into());
        }
    }

    #[inline(always)]
    fn sprout<K: TableKey>(
        &mut self,
        assistant: &Assistant<K>,
        parent: usize,
        key: Id,
        array: usize,
        cell: u32,
    ) {
        let head = assistant.head(cell);
        assistant.prefetch_entry(head.id());
        self.tree.push(Branch {
            cell,
            key,
            first: head.id(),
            cost: (head.count() - 1) * OPEN_KEY,
            parent: parent as u16,
            best: self.tree.len() as u16,
            start: 0,
            end: 0,
            array: array as u8,
        });
    }

    /// Gives a branch its children.
    #[inline(always)]
    fn open<K: TableKey>(&mut self, assistant: &Assistant<K>, at: usize) -> Result<(), Error> {
        let Branch { key, first, array, .. } = self.tree[at];
        let array = usize::from(array);
        self.tree[at].start = self.tree.len() as u16;
        for (id, entry) in assistant.list(array, first).filter(|(id, _)| *id != key) {
            if self.tree.len() + 2 > MAX_BRANCHES {
                return Err(Error::NoRoom);
            }
            let cells = assistant.cells(&entry.key);
            for other in [usize::from(array == 0), 2 - usize::from(array == 2)] {
                self.sprout(assistant, at, id, other, cells[other]);
            }
        }
        self.tree[at].end = self.tree.len() as u16;
        Ok(())
    }

    /// Brings the costs up to date, from a branch to its root.
    #[inline(always)]
    fn revise(&mut self, mut at: usize) {
        loop {
            // The hardest key goes first: if the branch is a bad one, that shows it soonest.
            let (mut total, mut hardest) = (0, 0);
            for choice in self.choices(at) {
                let Branch { cost, best, .. } = self.tree[choice];
                total += cost;
                hardest = hardest.max(u64::from(cost) << 16 | u64::from(best));
            }
            let branch = &mut self.tree[at];
            branch.cost = total + u32::from(total != 0);
            branch.best = hardest as u16;
            if at < ROOTS {
                return;
            }
            at = branch.parent.into();
        }
    }

    #[inline(always)]
    fn cheaper(&self, a: usize, b: usize) -> usize {
        std::hint::select_unpredictable(self.tree[b].cost < self.tree[a].cost, b, a)
    }

    /// The cheaper child for each key that a branch disturbs.
    #[inline(always)]
    fn choices(&self, at: usize) -> impl Iterator<Item = usize> {
        let Branch { start, end, .. } = self.tree[at];
        (start.into()..end.into()).step_by(2).map(|pair| self.cheaper(pair, pair + 1))
    }

    /// Lists the cells of the finished tree at `root`.
    fn collect(&mut self, root: usize) -> Result<(), Error> {
        // The list is also the queue: branches wait in it, and give way to their cells.
        let mut cells = std::mem::take(&mut self.cells);
        cells.push(root as u32);
        let mut done = 0;
        while let Some(&at) = cells.get(done) {
            cells.extend(self.choices(at as usize).map(|choice| choice as u32));
            cells[done] = self.tree[at as usize].cell;
            done += 1;
        }
        cancel_pairs(&mut cells);
        self.cells = cells;
        if self.cells.len() > MAX_PATCH_CELLS { Err(Error::NoRoom) } else { Ok(()) }
    }
}

/// Keeps one of each cell that is listed an odd number of times.
fn cancel_pairs(cells: &mut Vec<u32>) {
    cells.sort_unstable();
    let mut kept = 0;
    for at in 0..cells.len() {
        if kept > 0 && cells[kept - 1] == cells[at] {
            kept -= 1;
        } else {
            cells[kept] = cells[at];
            kept += 1;
        }
    }
    cells.truncate(kept);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn cells_listed_an_even_number_of_times_cancel() {
        let mut cells = vec![5, 1, 5, 2, 1, 5, 9, 9, 9, 9];
        cancel_pairs(&mut cells);
        assert_eq!(cells, [2, 5]);
    }
}
