//! Chooses how patches are found: by a search, or in a dense table from the keys' costs.

use alloc::vec::Vec;

use crate::{
    Error, TableKey,
    costs::Costs,
    graph::{Graph, Id},
    search::Search,
};

/// It must hear of every key that its graph gains or loses, for as long as it has costs.
#[derive(Clone, Default)]
pub(crate) struct Planner {
    search: Search,
    /// Kept from the first search that gives up, until the table's density no longer suits them.
    costs: Option<Costs>,
    patch: Vec<u32>,
}

impl Planner {
    pub fn has_costs(&self) -> bool {
        self.costs.is_some()
    }

    /// The bytes that grow with the table.
    pub fn bytes(&self) -> usize {
        self.costs.as_ref().map_or(0, Costs::bytes)
    }

    /// What [`Self::plan`] found last.
    #[inline(always)]
    pub fn patch(&self) -> &[u32] {
        &self.patch
    }

    /// Finds distinct cells whose flip changes only the stored key `id`, which reads `cells`.
    #[inline(always)]
    pub fn plan<K: TableKey>(
        &mut self,
        graph: &Graph<K>,
        id: Id,
        cells: [u32; 3],
    ) -> Result<(), Error> {
        match graph.lightest(cells) {
            (1, cell) => {
                self.patch.clear();
                self.patch.push(cell);
            }
            _ => self.plan_crowded(graph, id)?,
        }
        Ok(())
    }

    #[inline(never)]
    fn plan_crowded<K: TableKey>(&mut self, graph: &Graph<K>, id: Id) -> Result<(), Error> {
        let costs = match &mut self.costs {
            Some(costs) => costs,
            None => match self.search.run(graph, id, &mut self.patch) {
                Err(_) if Costs::suit(graph) && !graph.has_twin(id) => {
                    self.costs.insert(Costs::new(graph)?)
                }
                outcome => return outcome,
            },
        };
        costs.patch(graph, id, &mut self.patch)
    }

    /// The graph has gained the key `id`.
    #[inline(always)]
    pub fn added<K: TableKey>(&mut self, graph: &Graph<K>, id: Id) {
        if let Some(costs) = self.costs_to_keep(graph) {
            costs.added(graph, id);
        }
    }

    /// The graph has lost the key `id` from `cells`, and moved its last key there.
    #[inline(always)]
    pub fn removed<K: TableKey>(&mut self, graph: &Graph<K>, id: Id, cells: [u32; 3]) {
        if let Some(costs) = self.costs_to_keep(graph) {
            costs.removed(graph, id, cells);
        }
    }

    #[inline(always)]
    fn costs_to_keep<K>(&mut self, graph: &Graph<K>) -> Option<&mut Costs> {
        self.costs.take_if(|_| !Costs::still_suit(graph));
        self.costs.as_mut()
    }
}
