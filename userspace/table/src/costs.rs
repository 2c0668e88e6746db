//! The size of every key's smallest patch, kept exact from one update to the next.
//!
//! Near 1.3 cells per key, the smallest patch of some keys has hundreds of cells, and no search
//! that knows only the cells' counts finds it. With these costs there is nothing to search for.
//!
//! A cell *offers* its costliest key a patch: the cell itself, and the patches of its other keys.
//! A key's cost is the best offer of its three cells, so costs fall strictly along a patch.
//! An insert or a delete changes some tens of costs, which is why sparser tables do without them.

use alloc::{collections::VecDeque, vec::Vec};

use crate::{
    Error, TableKey,
    graph::{Graph, Id},
    memory, patch,
};

const BITS: usize = 10;
/// The cost of a key whose smallest patch has this many cells or more, or that has none.
const UNKNOWN: u32 = (1 << BITS) - 1;

/// Cells whose lists are loaded together, so that their cache misses overlap.
const BLOCK: usize = 48;

#[derive(Clone)]
pub(crate) struct Costs {
    /// [`BITS`] for each key, in one byte for each cell. That lasts down to 1.25 cells per key.
    packed: Vec<u8>,
}

/// What one cell offers.
struct Offer {
    /// Its costliest key, and that key's present cost.
    key: Id,
    cost: u32,
    /// The size of the key's patch through this cell.
    size: u32,
}

impl Costs {
    /// Whether a graph is dense enough to need costs, and sparse enough for them to help.
    pub fn suit<K>(graph: &Graph<K>) -> bool {
        (1.27..1.4).contains(&graph.cells_per_key())
    }

    /// Whether to keep them. The range is wider, so that they do not come and go with one key.
    pub fn still_suit<K>(graph: &Graph<K>) -> bool {
        (BITS as f64 / 8.0..1.42).contains(&graph.cells_per_key())
    }

    /// Works out every key's cost.
    pub fn new<K: TableKey>(graph: &Graph<K>) -> Result<Self, Error> {
        let cells = graph.geometry.cell_count();
        let mut costs = Self { packed: memory::zeroed(cells)? };
        costs.packed.fill(u8::MAX);
        let mut lonely = memory::reserved(graph.entries.len())?;
        lonely.extend((0..cells as u32).filter(|&cell| graph.head(cell).count() == 1));
        costs.lower(graph, lonely.into());
        Ok(costs)
    }

    pub fn bytes(&self) -> usize {
        self.packed.len()
    }

    #[inline]
    fn get(&self, id: Id) -> u32 {
        let (at, shift) = locate(id);
        u32::from(u16::from_le_bytes([self.packed[at], self.packed[at + 1]])) >> shift & UNKNOWN
    }

    #[inline]
    fn set(&mut self, id: Id, cost: u32) {
        let (at, shift) = locate(id);
        let change = (self.get(id) ^ cost) << shift;
        self.packed[at] ^= change as u8;
        self.packed[at + 1] ^= (change >> 8) as u8;
    }

    #[inline]
    fn offer<K: TableKey>(&self, graph: &Graph<K>, cell: u32) -> Offer {
        let (mut total, mut costliest) = (0_u32, 0);
        for id in graph.readers(cell) {
            let cost = self.get(id);
            total = total.saturating_add(cost);
            costliest = costliest.max(u64::from(cost) << Id::BITS | u64::from(id));
        }
        let cost = (costliest >> Id::BITS) as u32;
        Offer { key: costliest as Id, cost, size: total - cost + 1 }
    }

    /// The key for which no cell has a better offer than this one, if there is such a key.
    #[inline]
    fn taker<K: TableKey>(&self, graph: &Graph<K>, cell: u32) -> Option<Id> {
        let Offer { key, cost, size } = self.offer(graph, cell);
        (size == cost).then_some(key)
    }

    /// Follows the graph, which has gained the key `id`. Every patch that flips one of its cells
    /// has grown, so those keys forget their costs, and then take the best offers again.
    pub fn added<K: TableKey>(&mut self, graph: &Graph<K>, id: Id) {
        // At no cost, the new key leaves the offers as they were, and those show who relies on whom.
        self.set(id, 0);
        let mut offering = VecDeque::new();
        self.spread(graph, id, |costs, id, cells, dependents| {
            if costs.get(id) != UNKNOWN {
                let takers = cells.into_iter().filter_map(|cell| costs.taker(graph, cell));
                dependents.extend(takers.filter(|&taker| taker != id));
                offering.extend(cells);
                costs.set(id, UNKNOWN);
            }
        });
        self.lower(graph, offering);
    }

    /// Follows the graph, which has lost the key `id` from `cells`, and moved its last key there.
    pub fn removed<K: TableKey>(&mut self, graph: &Graph<K>, id: Id, cells: [u32; 3]) {
        self.set(id, self.get(graph.entries.len() as Id + 1));
        self.lower(graph, cells.into());
    }

    /// Sets `patch` to the distinct cells of the smallest patch of the key `id`.
    pub fn patch<K: TableKey>(
        &mut self,
        graph: &Graph<K>,
        id: Id,
        patch: &mut Vec<u32>,
    ) -> Result<(), Error> {
        if self.get(id) == UNKNOWN {
            return Err(Error::NoRoom);
        }
        patch.clear();
        self.spread(graph, id, |costs, id, [a, b, c], disturbed| {
            let cell = [a, b].into_iter().find(|&it| costs.taker(graph, it) == Some(id));
            let cell = cell.unwrap_or(c);
            patch.push(cell);
            disturbed.extend(graph.readers(cell).filter(|&other| other != id));
        });
        patch::finish(patch)
    }

    /// Calls `visit` with the key `first` and its cells, and then with each key that it queues.
    fn spread<K: TableKey>(
        &mut self,
        graph: &Graph<K>,
        first: Id,
        mut visit: impl FnMut(&mut Self, Id, [u32; 3], &mut VecDeque<Id>),
    ) {
        let mut queue = VecDeque::from([first]);
        let mut block = [[0; 3]; BLOCK / 3];
        while !queue.is_empty() {
            let block = &mut block[..queue.len().min(BLOCK / 3)];
            for (cells, &id) in block.iter_mut().zip(&queue) {
                *cells = graph.cells(&graph.entry(id).key);
            }
            self.load(graph, block.as_flattened());
            for &cells in &*block {
                let Some(id) = queue.pop_front() else { break };
                visit(self, id, cells, &mut queue);
            }
        }
    }

    /// Lets keys take the better offers of the cells in `queue`, and all those that follow.
    fn lower<K: TableKey>(&mut self, graph: &Graph<K>, mut queue: VecDeque<u32>) {
        let mut block = [0; BLOCK];
        while !queue.is_empty() {
            let block = &mut block[..queue.len().min(BLOCK)];
            block.fill_with(|| queue.pop_front().unwrap_or(0));
            self.load(graph, block);
            for &cell in &*block {
                let Offer { key, cost, size } = self.offer(graph, cell);
                if size < cost {
                    self.set(key, size);
                    let cells = graph.cells(&graph.entry(key).key);
                    queue.extend(cells.into_iter().filter(|&other| other != cell));
                }
            }
        }
    }

    /// Brings the keys of `cells` and their costs into the cache, by walking all the lists in step.
    fn load<K: TableKey>(&self, graph: &Graph<K>, cells: &[u32]) {
        let mut walks = [(0, 0); BLOCK];
        for (walk, &cell) in walks.iter_mut().zip(cells) {
            *walk = (graph.head(cell).id(), graph.array(cell));
        }
        let mut len = cells.len();
        while len > 0 {
            let mut kept = 0;
            for at in 0..len {
                walks[kept] = walks[at];
                kept += usize::from(walks[at].0 != 0);
            }
            len = kept;
            for (id, array) in &mut walks[..len] {
                memory::prefetch(&self.packed, locate(*id).0);
                graph.prefetch_entry(*id);
                *id = graph.entry(*id).next[*array];
            }
        }
    }
}

/// The byte in which a key's cost starts, and the bit within it.
#[inline(always)]
fn locate(id: Id) -> (usize, usize) {
    let bit = (id as usize - 1) * BITS;
    (bit / 8, bit % 8)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Geometry;

    /// The definition, iterated until nothing changes.
    fn reference(graph: &Graph<u64>) -> Vec<u32> {
        let mut costs = vec![UNKNOWN; graph.entries.len()];
        loop {
            let before = costs.clone();
            for (id, entry) in (1..).zip(&graph.entries) {
                for cell in graph.cells(&entry.key) {
                    let others = graph.readers(cell).filter(|&other| other != id);
                    let size = 1 + others.map(|other| costs[other as usize - 1]).sum::<u32>();
                    costs[id as usize - 1] = costs[id as usize - 1].min(size);
                }
            }
            if costs == before {
                return costs;
            }
        }
    }

    #[test]
    fn costs_stay_exact_under_churn_even_where_keys_have_no_patch() {
        let mut rng = fastrand::Rng::with_seed(1);
        let mut unknown = 0;
        for segment in [5, 40, 400] {
            let mut graph = Graph::new(Geometry { seed: 1, segment, bits: 8 }, 0).unwrap();
            let mut costs = Costs::new(&graph).unwrap();
            let most = segment as usize * 3 * 4 / 5;
            for step in 0..most + 500 {
                if graph.entries.len() == most {
                    let id = rng.u32(1..=most as Id);
                    let cells = graph.cells(&graph.entry(id).key);
                    graph.swap_remove(id, cells);
                    costs.removed(&graph, id, cells);
                }
                let key = rng.u64(..);
                let id = graph.push(key, 0, graph.cells(&key)).unwrap();
                costs.added(&graph, id);
                if step % 10 == 0 {
                    let all = |costs: &Costs| (1..=id).map(|id| costs.get(id)).collect::<Vec<_>>();
                    assert_eq!(all(&costs), reference(&graph));
                    assert_eq!(all(&costs), all(&Costs::new(&graph).unwrap()));
                    unknown += usize::from(all(&costs).contains(&UNKNOWN));
                }
            }
        }
        assert!(unknown > 0);
    }
}
