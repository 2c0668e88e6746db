//! Othello: a value is the XOR of one cell from each of two arrays.
//!
//! The keys are the edges of a forest. An update XORs its change into the tree on one side of its
//! edge, and an edge that closes a cycle forces new hash functions.

use anyhow::Result;

use super::{
    Design, Params, Stats,
    parts::{Cells, Graph, hash, peel, scale, staged},
};

/// Cells per key in the first array; the second has one. Half of all seeds then give a forest.
const FIRST_ARRAY: f64 = 1.33;
/// This many cycles in a row mean more keys than planned, as Ludo's overflow may have.
const SEEDS_PER_SIZE: u64 = 16;

pub struct Othello {
    seed: u64,
    /// The lengths of the two arrays, which lie end to end in `cells`.
    lengths: [u32; 2],
    cells: Cells,
    graph: Graph,
    /// The nodes found on each side of an edge, each with the edge that led to it.
    trees: [Vec<(u32, u32)>; 2],
    rebuilds: u64,
    cells_written: u64,
}

fn lengths(keys: usize) -> [u32; 2] {
    [(keys as f64 * FIRST_ARRAY).ceil() as u32, keys as u32]
}

impl Othello {
    #[inline(always)]
    fn ends(&self, key: u64) -> [u32; 2] {
        let (hash, [first, second]) = (hash(key, self.seed), self.lengths);
        [scale(hash, first), first + scale(hash << 32, second)]
    }

    #[inline(always)]
    pub fn get(&self, key: u64) -> u32 {
        self.cells.xor(self.ends(key))
    }

    /// Walks both sides of edge `id` in turns, and returns the one that ends first; or `None` if
    /// the two sides are one.
    fn smaller_side(&mut self, id: u32, ends: [u32; 2]) -> Option<usize> {
        for (tree, end) in self.trees.iter_mut().zip(ends) {
            tree.clear();
            tree.push((end, id));
        }
        let mut step = 0;
        loop {
            for (side, tree) in self.trees.iter_mut().enumerate() {
                let (node, via) = tree[step];
                for (edge, other, _) in self.graph.at(node).filter(|edge| edge.0 != via) {
                    if other == ends[1 - side] {
                        return None;
                    }
                    tree.push((other, edge));
                }
                if tree.len() == step + 1 {
                    return Some(side);
                }
            }
            step += 1;
        }
    }

    fn settle(&mut self, id: u32, ends: [u32; 2], value: u32) {
        let delta = self.cells.xor(ends) ^ value;
        match self.smaller_side(id, ends) {
            None => self.rebuild(),
            Some(_) if delta == 0 => {}
            Some(side) => {
                self.trees[side].iter().for_each(|&(node, _)| self.cells.flip(node, delta));
                self.cells_written += self.trees[side].len() as u64;
            }
        }
    }

    #[cold]
    fn rebuild(&mut self) {
        let entries = self.graph.entries();
        self.rebuilds += 1;
        for attempt in 1.. {
            if attempt % SEEDS_PER_SIZE == 0 {
                self.lengths = lengths(self.lengths[1] as usize * 9 / 8 + 1);
            }
            self.seed = hash(self.seed, attempt);
            let nodes = self.lengths.iter().sum::<u32>() as usize;
            let ends = |key| self.ends(key);
            if let Some(cells) = peel(nodes, self.cells.width(), entries.iter().copied(), ends) {
                self.cells = cells;
                self.graph = Graph::new(nodes, self.lengths[1] as usize);
                break;
            }
        }
        for (key, value) in entries {
            self.graph.add(key, value, self.ends(key));
        }
    }
}

impl Design for Othello {
    fn new(params: &Params) -> Result<Self> {
        let lengths = lengths(params.keys);
        let nodes = lengths.iter().sum::<u32>() as usize;
        Ok(Self {
            seed: params.seed,
            lengths,
            cells: Cells::new(nodes, params.value_bits),
            graph: Graph::new(nodes, params.keys),
            trees: Default::default(),
            rebuilds: 0,
            cells_written: 0,
        })
    }

    fn insert(&mut self, key: u64, value: u32) -> Result<()> {
        let ends = self.ends(key);
        let id = self.graph.add(key, value, ends);
        self.settle(id, ends, value);
        Ok(())
    }

    fn modify(&mut self, key: u64, value: u32) -> Result<()> {
        let ends = self.ends(key);
        let id = self.graph.change(key, ends[0], value)?;
        self.settle(id, ends, value);
        Ok(())
    }

    fn remove(&mut self, key: u64) -> Result<()> {
        self.graph.remove(key, self.ends(key)[0])
    }

    #[inline]
    fn lookup(&self, key: u64) -> Option<u32> {
        Some(self.get(key))
    }

    fn lookup_batch(&self, keys: &[u64], values: &mut [u32]) {
        staged(keys, values, |key| self.ends(key), |ends| self.cells.xor(ends));
    }

    fn stats(&self) -> Stats {
        Stats {
            lookup_bits: self.cells.size_in_bits(),
            control_bytes: self.graph.size_in_bytes(),
            rebuilds: self.rebuilds,
            cells_written: Some(self.cells_written),
            ..Stats::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::designs::model;

    #[test]
    fn agrees_with_a_plain_map() {
        model::check::<Othello>();
    }

    #[test]
    fn takes_the_papers_space() {
        assert!(model::bits_per_key::<Othello>(50_000, 8) < 2.335 * 8.0);
    }

    #[test]
    fn grows_when_given_more_keys_than_planned() {
        assert!(model::overfilled::<Othello>(10, 500).rebuilds > 0);
    }
}
