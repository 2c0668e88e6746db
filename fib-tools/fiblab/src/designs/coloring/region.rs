//! The update: recolours a few nodes and leaves the rest alone, taking in neighbours until it can.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::{
    Embedder,
    rdg::{self, ANY_COLOUR},
};

/// The nodes that may change, in groups that must each have one colour.
#[derive(Default)]
struct Region {
    group_of: HashMap<u32, u32>,
    /// For each group, the nodes whose colour must differ from its own.
    borders: Vec<Vec<u32>>,
}

impl<const SHIFTING: bool> Embedder<SHIFTING> {
    /// Makes the edges at `node` hold. False if that takes more work than a rebuild, or cannot be.
    pub(super) fn recolour(&mut self, node: u32) -> bool {
        let mut region = Region::default();
        self.take_in(&mut region, node);
        let mut work = 0;
        while work <= self.nodes() / 2 {
            work += region.group_of.len();
            let (allowed, edges) = self.constraints(&region);
            let stuck = match rdg::colour(&allowed, &edges) {
                Ok(colours) => {
                    for (node, group) in region.group_of {
                        self.colours.set(node, colours[group as usize].into());
                    }
                    return true;
                }
                Err(stuck) => stuck,
            };
            let blockers = self.blockers(&region, &edges, stuck);
            if blockers.is_empty() {
                break;
            }
            blockers.into_iter().for_each(|node| self.take_in(&mut region, node));
        }
        false
    }

    /// Adds `node`, with all that must have its colour.
    fn take_in(&self, region: &mut Region, node: u32) {
        let group = region.borders.len() as u32;
        if region.group_of.contains_key(&node) {
            return;
        }
        region.group_of.insert(node, group);
        let (mut waiting, mut border) = (vec![node], Vec::new());
        while let Some(node) = waiting.pop() {
            for (other, differs) in self.edges_at(node) {
                if differs {
                    border.push(other);
                } else if region.group_of.insert(other, group).is_none() {
                    waiting.push(other);
                }
            }
        }
        region.borders.push(border);
    }

    /// The colours that the nodes outside leave to each group, and the edges between groups.
    fn constraints(&self, region: &Region) -> (Vec<u8>, Vec<[u32; 2]>) {
        let mut allowed = vec![ANY_COLOUR; region.borders.len()];
        let mut edges = Vec::new();
        for (group, border) in (0..).zip(&region.borders) {
            for &node in border {
                match region.group_of.get(&node) {
                    Some(&other) => edges.extend((other < group).then_some([group, other])),
                    None => allowed[group as usize] &= !(1 << self.colours.get(node)),
                }
            }
        }
        (allowed, edges)
    }

    /// What to take in for the `stuck` groups or, if nothing outside touches them, for the nearest
    /// groups that something does touch.
    fn blockers(&self, region: &Region, edges: &[[u32; 2]], stuck: Vec<u32>) -> Vec<u32> {
        let mut near: BTreeSet<_> = stuck.into_iter().collect();
        loop {
            let blockers = near.iter().flat_map(|&group| self.fewest_blockers(region, group));
            let blockers: Vec<_> = blockers.collect();
            if !blockers.is_empty() {
                return blockers;
            }
            let leaving = edges.iter().filter(|[a, b]| near.contains(a) != near.contains(b));
            let wider: Vec<_> = leaving.flatten().copied().collect();
            if wider.is_empty() {
                return wider;
            }
            near.extend(wider);
        }
    }

    /// The paper takes in all of a group's neighbours. Those of the rarest colour are enough.
    fn fewest_blockers(&self, region: &Region, group: u32) -> Vec<u32> {
        let mut by_colour: [Vec<u32>; 4] = Default::default();
        for &node in &region.borders[group as usize] {
            if !region.group_of.contains_key(&node) {
                by_colour[self.colours.get(node) as usize].push(node);
            }
        }
        by_colour.into_iter().filter(|it| !it.is_empty()).min_by_key(Vec::len).unwrap_or_default()
    }
}
