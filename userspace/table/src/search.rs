//! Finds cells that can be flipped together to change one key's value and no other's.
//!
//! Flipping a cell disturbs every other key that reads it, and each of those is put right by
//! flipping either of its two other cells. That is an AND/OR tree, whose leaves are cells with one
//! key. The search grows it best first, as proof-number search does, and keeps what it has seen.
//!
//! No record of visited cells is needed. In any finished tree, each flip of a key's cell is paired
//! with one more, its parent's or its child's, except the root's. So a cell that the tree reaches
//! twice just cancels out.
//!
//! Where the table is too dense for this, [`crate::costs`] takes over.
//!
//! A search waits for memory most of the time, so it goes in steps, each of which ends by
//! prefetching what the next one reads. A batch takes steps of many searches in turn.

use alloc::vec::Vec;
use core::{hint::select_unpredictable, task::Poll};

use crate::{
    Error, TableKey,
    graph::{Graph, Id},
    patch,
};

/// Bounds the time and the memory of a search.
const MAX_BRANCHES: usize = 1 << 14;

/// The cost of a key that has yet to be put right, where a cell on the way to it costs one.
const OPEN_KEY: u32 = 8;

/// The tree starts with the three cells of the key that changes.
const ROOTS: usize = 3;

/// The choice of flipping one cell to put one key right.
#[derive(Clone, Copy, Default)]
struct Branch {
    cell: u32,
    /// The key that it puts right.
    key: Id,
    /// The key after that one in the cell's list.
    after: Id,
    /// The next key to visit, of those that the flip disturbs.
    next: Id,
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

impl Branch {
    /// Moves along the cell's list to `id`, or past it if it is the branch's own key.
    #[inline(always)]
    fn advance<K: TableKey>(&mut self, graph: &Graph<K>, id: Id) {
        self.next = select_unpredictable(id == self.key, self.after, id);
        graph.prefetch_entry(self.next);
    }
}

/// One search at a time, in memory that is kept for the next.
#[derive(Clone, Default)]
pub(crate) struct Search {
    tree: Vec<Branch>,
    /// The branch that is getting its children. There is none until the roots have their costs.
    open: Option<u16>,
    cells: Vec<u32>,
}

impl Search {
    /// Sets `patch` to distinct cells whose flip changes only the stored key `id`.
    #[inline(always)]
    pub fn run<K: TableKey>(
        &mut self,
        graph: &Graph<K>,
        id: Id,
        patch: &mut Vec<u32>,
    ) -> Result<(), Error> {
        self.start(graph, id);
        loop {
            if let Poll::Ready(outcome) = self.step(graph) {
                core::mem::swap(patch, &mut self.cells);
                return outcome;
            }
        }
    }

    /// Begins a search for the stored key `id`.
    #[inline(always)]
    pub fn start<K: TableKey>(&mut self, graph: &Graph<K>, id: Id) {
        let entry = graph.entry(id);
        self.tree.clear();
        self.open = None;
        for (array, cell) in graph.cells(&entry.key).into_iter().enumerate() {
            self.sprout(graph, id, entry.next[array], array, cell);
        }
    }

    /// Goes on until the next cache miss. After success, [`Self::cells`] holds the answer.
    #[inline(always)]
    pub fn step<K: TableKey>(&mut self, graph: &Graph<K>) -> Poll<Result<(), Error>> {
        match self.open.map(usize::from) {
            Some(at) if self.tree[at].next != 0 => {
                self.visit(graph, at)?;
                return Poll::Pending;
            }
            Some(at) => {
                self.tree[at].end = self.tree.len() as u16;
                self.weigh(graph, self.tree[at].start.into());
                self.revise(at);
            }
            None => self.weigh(graph, 0),
        }
        let root = self.cheaper(self.cheaper(0, 1), 2);
        let Branch { cost, best, .. } = self.tree[root];
        if cost == 0 {
            return Poll::Ready(self.collect(root));
        }
        self.open = Some(best);
        self.tree[usize::from(best)].start = self.tree.len() as u16;
        Poll::Pending
    }

    /// What the last search found.
    pub fn cells(&self) -> &[u32] {
        &self.cells
    }

    /// Gives the open branch two children, for the next key that it disturbs.
    #[inline(always)]
    fn visit<K: TableKey>(&mut self, graph: &Graph<K>, at: usize) -> Result<(), Error> {
        let branch = &mut self.tree[at];
        let (id, array) = (branch.next, usize::from(branch.array));
        let entry = graph.entry(id);
        branch.advance(graph, entry.next[array]);
        let cells = graph.cells(&entry.key);
        // No patch tells apart two keys that read the same three cells.
        let twin = at < ROOTS && (0..ROOTS).all(|root| self.tree[root].cell == cells[root]);
        if twin || self.tree.len() + 2 > MAX_BRANCHES {
            return Err(Error::NoRoom);
        }
        for other in [usize::from(array == 0), 2 - usize::from(array == 2)] {
            self.sprout(graph, id, entry.next[other], other, cells[other]);
        }
        Ok(())
    }

    #[inline(always)]
    fn sprout<K: TableKey>(
        &mut self,
        graph: &Graph<K>,
        key: Id,
        after: Id,
        array: usize,
        cell: u32,
    ) {
        graph.prefetch_head(cell);
        let (parent, best, array) = (self.open.unwrap_or(0), self.tree.len() as u16, array as u8);
        self.tree.push(Branch { cell, key, after, parent, best, array, ..Branch::default() });
    }

    /// Gives the newest branches their first costs.
    #[inline(always)]
    fn weigh<K: TableKey>(&mut self, graph: &Graph<K>, from: usize) {
        for branch in &mut self.tree[from..] {
            let head = graph.head(branch.cell);
            branch.cost = (head.count() - 1) * OPEN_KEY;
            branch.advance(graph, head.id());
        }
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
        select_unpredictable(self.tree[b].cost < self.tree[a].cost, b, a)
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
        let mut cells = core::mem::take(&mut self.cells);
        cells.clear();
        cells.push(root as u32);
        let mut done = 0;
        while let Some(&at) = cells.get(done) {
            cells.extend(self.choices(at as usize).map(|choice| choice as u32));
            cells[done] = self.tree[at as usize].cell;
            done += 1;
        }
        self.cells = cells;
        patch::finish(&mut self.cells)
    }
}
