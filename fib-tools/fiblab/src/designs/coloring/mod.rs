//! The coloring embedder (Kang et al.): each bit of a value is an edge between two nodes, which
//! have the same one of four colours or different ones.
//!
//! With one-bit values both forms are the paper's two-set embedder. An edge that must differ
//! between nodes that other edges make the same is ignored, and its key reads a wrong value.

mod rdg;
mod region;

use anyhow::Result;

use super::{
    Design, Entry, Params, Stats,
    parts::{Cells, Graph, hash, scale, staged},
};

/// Just above the density at which a core appears, when half the edges are of each kind.
const NODES_PER_EDGE: f64 = 1.11;
/// In a graph of a few nodes, many edges would collide.
const FEWEST_POSITIONS: usize = 64;

/// One graph, in which a key's edges join two runs of nodes that start anywhere.
pub type Shifting = Embedder<true>;
/// A graph for each bit of a value, interleaved so that a lookup still reads two places.
pub type Coded = Embedder<false>;

pub struct Embedder<const SHIFTING: bool> {
    seed: u64,
    value_bits: u32,
    /// The places at which a run of nodes can start.
    positions: u32,
    /// XORed into values, so that edges that make their nodes the same are the minority.
    polarity: u32,
    colours: Cells,
    /// The keys, between positions.
    graph: Graph,
    rebuilds: u64,
}

impl<const SHIFTING: bool> Embedder<SHIFTING> {
    #[inline(always)]
    fn first_node(&self, position: u32) -> u32 {
        if SHIFTING { position } else { position * self.value_bits }
    }

    fn nodes(&self) -> usize {
        (self.first_node(self.positions - 1) + self.value_bits) as usize
    }

    /// Two different positions.
    #[inline(always)]
    fn ends(&self, key: u64) -> [u32; 2] {
        let hash = hash(key, self.seed);
        let (a, b) = (scale(hash, self.positions), scale(hash << 32, self.positions - 1));
        [a, b + u32::from(b >= a)]
    }

    #[inline(always)]
    fn read(&self, ends: [u32; 2]) -> u32 {
        let [a, b] = ends.map(|end| self.first_node(end));
        let differing = |from| {
            let xor = (self.colours.window(a + from) ^ self.colours.window(b + from)) as u32;
            even_bits(xor | xor >> 1) << from
        };
        let bits = differing(0) | if self.value_bits > 16 { differing(16) } else { 0 };
        (bits ^ self.polarity) & u32::MAX >> (32 - self.value_bits)
    }

    /// The other end of each edge at `node`, and whether its colour must differ.
    fn edges_at(&self, node: u32) -> impl Iterator<Item = (u32, bool)> {
        let positions = if SHIFTING {
            (node + 1).saturating_sub(self.value_bits)..=node.min(self.positions - 1)
        } else {
            node / self.value_bits..=node / self.value_bits
        };
        positions.flat_map(move |position| {
            let bit = node - self.first_node(position);
            self.graph.at(position).map(move |(_, other, value)| {
                (self.first_node(other) + bit, (value ^ self.polarity) >> bit & 1 == 1)
            })
        })
    }

    /// The edges of `entries` whose nodes must differ, or those whose nodes must not.
    fn edges(&self, entries: &[Entry], differ: bool) -> impl Iterator<Item = [u32; 2]> {
        entries.iter().flat_map(move |&(key, value)| {
            let firsts = self.ends(key).map(|end| self.first_node(end));
            let wanted = move |bit: &u32| ((value ^ self.polarity) >> bit & 1 == 1) == differ;
            (0..self.value_bits).filter(wanted).map(move |bit| firsts.map(|first| first + bit))
        })
    }

    /// Merges the nodes that must be the same, and colours what is left.
    fn paint(&self, entries: &[Entry]) -> Option<Cells> {
        let (group_of, groups) = components(self.nodes(), self.edges(entries, false));
        let edges = self.edges(entries, true).map(|ends| ends.map(|it| group_of[it as usize]));
        let edges: Vec<_> = edges.filter(|[a, b]| a != b).collect();
        let colours = rdg::colour(&vec![rdg::ANY_COLOUR; groups], &edges).ok()?;
        let mut cells = Cells::new(self.nodes(), 2);
        for (node, group) in (0..).zip(group_of) {
            cells.flip(node, colours[group as usize].into());
        }
        Some(cells)
    }

    fn build(&mut self, entries: &[Entry]) {
        let ones = |bit| entries.iter().filter(|entry| entry.1 >> bit & 1 == 1).count();
        let mostly_zero = (0..self.value_bits).filter(|&bit| 2 * ones(bit) < entries.len());
        self.polarity = mostly_zero.map(|bit| 1 << bit).sum();
        self.colours = loop {
            match self.paint(entries) {
                Some(colours) => break colours,
                None => self.reseed(),
            }
        };
        self.graph = Graph::new(self.positions as usize, entries.len());
        for &(key, value) in entries {
            self.graph.add(key, value, self.ends(key));
        }
    }

    /// The threshold is sharp, so a little more room helps more than a new seed alone.
    fn reseed(&mut self) {
        self.rebuilds += 1;
        self.seed = hash(self.seed, self.rebuilds);
        self.positions += self.positions / 100 + 1;
    }

    /// Recolours around each of a key's edges that does not hold.
    fn settle(&mut self, ends: [u32; 2], value: u32) {
        for bit in 0..self.value_bits {
            let broken = (self.read(ends) ^ value) >> bit & 1 == 1;
            if broken && !self.recolour(self.first_node(ends[0]) + bit) {
                self.reseed();
                return self.build(&self.graph.entries());
            }
        }
    }
}

/// Bits 0, 2, 4 and so on, side by side.
#[inline(always)]
fn even_bits(bits: u32) -> u32 {
    let steps = [(1, 0x3333_3333), (2, 0x0f0f_0f0f), (4, 0x00ff_00ff), (8, 0xffff)];
    steps.iter().fold(bits & 0x5555_5555, |bits, (shift, mask)| (bits | bits >> shift) & mask)
}

/// The number of each node's connected component, and how many there are.
fn components(nodes: usize, edges: impl Iterator<Item = [u32; 2]>) -> (Vec<u32>, usize) {
    let mut parents: Vec<_> = (0..nodes as u32).collect();
    edges.for_each(|ends| {
        let [a, b] = ends.map(|mut node| {
            while parents[node as usize] != node {
                parents[node as usize] = parents[parents[node as usize] as usize];
                node = parents[node as usize];
            }
            node
        });
        parents[a.max(b) as usize] = a.min(b);
    });
    // A parent comes before its children, so it has its number by the time that they ask.
    let mut count = 0;
    for node in 0..nodes {
        let is_root = parents[node] as usize == node;
        parents[node] = if is_root { count } else { parents[parents[node] as usize] };
        count += u32::from(is_root);
    }
    (parents, count as usize)
}

impl<const SHIFTING: bool> Design for Embedder<SHIFTING> {
    const BUILDS: bool = true;

    fn new(params: &Params) -> Result<Self> {
        let edges = params.keys * if SHIFTING { params.value_bits as usize } else { 1 };
        let positions = ((edges as f64 * NODES_PER_EDGE) as usize).max(FEWEST_POSITIONS);
        let mut table = Self {
            seed: params.seed,
            value_bits: params.value_bits,
            positions: positions as u32,
            polarity: 0,
            colours: Cells::new(0, 2),
            graph: Graph::new(positions, 0),
            rebuilds: 0,
        };
        table.colours = Cells::new(table.nodes(), 2);
        Ok(table)
    }

    fn insert(&mut self, key: u64, value: u32) -> Result<()> {
        let ends = self.ends(key);
        self.graph.add(key, value, ends);
        self.settle(ends, value);
        Ok(())
    }

    fn insert_batch(&mut self, entries: &[Entry], _threads: usize) -> Result<()> {
        self.build(&[&self.graph.entries(), entries].concat());
        Ok(())
    }

    fn modify(&mut self, key: u64, value: u32) -> Result<()> {
        let ends = self.ends(key);
        self.graph.change(key, ends[0], value)?;
        self.settle(ends, value);
        Ok(())
    }

    fn remove(&mut self, key: u64) -> Result<()> {
        self.graph.remove(key, self.ends(key)[0])
    }

    #[inline]
    fn lookup(&self, key: u64) -> Option<u32> {
        Some(self.read(self.ends(key)))
    }

    fn lookup_batch(&self, keys: &[u64], values: &mut [u32]) {
        let locate = |key| {
            let ends = self.ends(key);
            ends.iter().for_each(|&end| self.colours.prefetch(self.first_node(end)));
            ends
        };
        staged(keys, values, locate, |ends| self.read(ends));
    }

    fn stats(&self) -> Stats {
        Stats {
            lookup_bits: self.colours.size_in_bits(),
            control_bytes: self.graph.size_in_bytes(),
            rebuilds: self.rebuilds,
            ..Stats::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::designs::model;

    /// The paper expects under five collisions in a graph of any size.
    const MOST_ERRORS_PER_GRAPH: usize = 15;

    #[test]
    fn every_form_agrees_with_a_plain_map_but_for_a_few_collisions() {
        for (keys, bits) in [(1, 1), (2, 32), (3000, 1), (700, 4), (300, 17), (100, 32)] {
            let params = model::params(keys, bits);
            let (shifting, coded) =
                (model::most_wrong::<Shifting>(&params), model::most_wrong::<Coded>(&params));
            assert!(shifting <= MOST_ERRORS_PER_GRAPH, "{keys} keys of {bits} bits: {shifting}");
            assert!(coded <= MOST_ERRORS_PER_GRAPH * bits as usize, "{keys}, {bits}: {coded}");
        }
    }

    #[test]
    fn updates_in_a_roomy_graph_are_exact_and_need_no_rebuild() {
        fn check<D: Design>() {
            for bits in [1, 5, 32] {
                let mut table = D::new(&model::params(200_000, bits)).unwrap();
                let value = |key: u64| hash(key, 1) as u32 >> (32 - bits);
                (0..5000).for_each(|key| table.insert(key, value(!key)).unwrap());
                (0..5000).for_each(|key| table.modify(key, value(key)).unwrap());
                assert!((0..5000).all(|key| table.lookup(key) == Some(value(key))));
                assert_eq!(table.stats().rebuilds, 0);
            }
        }
        check::<Shifting>();
        check::<Coded>();
    }

    #[test]
    fn takes_the_papers_space_however_the_values_lean() {
        let (table, _) = model::filled::<Shifting>(&model::params(50_000, 4));
        assert!(table.stats().lookup_bits as f64 / 200_000.0 < 2.27);

        let entries: Vec<_> = (0..20_000).map(|key| (key, u32::from(key % 10 == 0))).collect();
        let mut table = Shifting::new(&model::params(20_000, 4)).unwrap();
        table.insert_batch(&entries, 1).unwrap();
        assert!(entries.iter().all(|&(key, value)| table.lookup(key) == Some(value)));
    }
}
