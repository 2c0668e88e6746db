//! "Recursively delete or give up": colours a graph with four colours, unless it has a dense core.
//!
//! A node with fewer neighbours than it has colours to choose from can be coloured last, so it is
//! set aside. That may free its neighbours in turn. The paper gives up on any large core that is
//! left; a greedy pass over it first saves most updates from spreading through the whole graph.

use std::cmp::Reverse;

/// A bit for each colour.
pub const ANY_COLOUR: u8 = 0b1111;
/// A core this small is coloured by trying everything.
const SMALL_CORE: usize = 16;
/// Bans no colour.
const UNCOLOURED: u8 = 4;

struct Painter<'a> {
    allowed: &'a [u8],
    /// Where each node's neighbours start.
    starts: Vec<u32>,
    neighbours: Vec<u32>,
    colours: Vec<u8>,
}

/// A colour for each node, from those `allowed` to it, that differs across each of the `edges`;
/// or else the nodes that are stuck. No edge may join a node to itself.
pub fn colour(allowed: &[u8], edges: &[[u32; 2]]) -> Result<Vec<u8>, Vec<u32>> {
    let mut degrees = vec![0; allowed.len()];
    edges.as_flattened().iter().for_each(|&node| degrees[node as usize] += 1);
    let mut painter = Painter::new(allowed, edges, &degrees);

    let choices = |node: u32| allowed[node as usize].count_ones();
    let nodes = 0..allowed.len() as u32;
    let mut aside: Vec<_> =
        nodes.clone().filter(|&node| degrees[node as usize] < choices(node)).collect();
    let mut next = 0;
    while let Some(&node) = aside.get(next) {
        next += 1;
        for &other in painter.around(node) {
            if degrees[other as usize] == choices(other) {
                aside.push(other);
            }
            degrees[other as usize] -= 1;
        }
    }

    let mut core: Vec<_> = nodes.filter(|&node| degrees[node as usize] >= choices(node)).collect();
    if core.len() > SMALL_CORE || !painter.search(&core) {
        core.sort_by_key(|&node| (choices(node), Reverse(degrees[node as usize])));
        core.retain(|&node| !painter.paint(node));
        if !core.is_empty() {
            return Err(core);
        }
    }
    aside.iter().rev().for_each(|&node| _ = painter.paint(node));
    Ok(painter.colours)
}

impl<'a> Painter<'a> {
    fn new(allowed: &'a [u8], edges: &[[u32; 2]], degrees: &[u32]) -> Self {
        // Each list is filled from its end, which leaves its start behind.
        let mut total = 0;
        let mut starts = Vec::with_capacity(degrees.len() + 1);
        for degree in degrees.iter().chain([&0]) {
            total += degree;
            starts.push(total);
        }
        let mut neighbours = vec![0; total as usize];
        for (node, other) in edges.iter().flat_map(|&[a, b]| [(a, b), (b, a)]) {
            starts[node as usize] -= 1;
            neighbours[starts[node as usize] as usize] = other;
        }
        Self { allowed, starts, neighbours, colours: vec![UNCOLOURED; allowed.len()] }
    }

    fn around(&self, node: u32) -> &[u32] {
        let node = node as usize;
        &self.neighbours[self.starts[node] as usize..self.starts[node + 1] as usize]
    }

    fn free(&self, node: u32) -> u8 {
        let taken = self.around(node).iter().map(|&other| 1 << self.colours[other as usize]);
        taken.fold(self.allowed[node as usize], |free, taken: u8| free & !taken)
    }

    /// Gives `node` its first free colour, if it has one.
    fn paint(&mut self, node: u32) -> bool {
        let free = self.free(node);
        self.colours[node as usize] = UNCOLOURED.min(free.trailing_zeros() as u8);
        free != 0
    }

    /// Depth first, backing up as soon as any node has no colour left.
    fn search(&mut self, core: &[u32]) -> bool {
        let open = core.iter().filter(|&&node| self.colours[node as usize] == UNCOLOURED);
        let Some(&node) = open.min_by_key(|&&node| self.free(node).count_ones()) else {
            return true;
        };
        let free = self.free(node);
        for colour in (0..UNCOLOURED).filter(|colour| free >> colour & 1 == 1) {
            self.colours[node as usize] = colour;
            if self.search(core) {
                return true;
            }
        }
        self.colours[node as usize] = UNCOLOURED;
        false
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn edges(nodes: u32, joined: impl Fn(u32, u32) -> bool) -> Vec<[u32; 2]> {
        let pairs = (0..nodes).flat_map(|a| (0..a).map(move |b| [a, b]));
        pairs.filter(|&[a, b]| joined(a, b)).collect()
    }

    #[test]
    fn a_small_core_is_searched() {
        let edges = edges(10, |a, b| (a + b) % 2 == 1);
        let colours = colour(&[ANY_COLOUR; 10], &edges).unwrap();
        assert!(edges.iter().all(|&[a, b]| colours[a as usize] != colours[b as usize]));
    }

    #[test]
    fn five_nodes_that_all_touch_are_given_up() {
        let edges = edges(6, |a, b| a < 5 || b == 0);
        assert_eq!(colour(&[ANY_COLOUR; 6], &edges), Err(vec![4]));
    }

    #[test]
    fn only_allowed_colours_are_used() {
        assert_eq!(colour(&[0b1100, 0b0100], &[[0, 1]]), Ok(vec![3, 2]));
    }
}
