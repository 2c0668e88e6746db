//! The control side of the designs that read two places: each key is an edge between them.

use std::iter::successors;

use anyhow::{Context, Result};

use super::ABSENT;
use crate::designs::Entry;

const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Edge {
    pub key: u64,
    pub value: u32,
    /// Two different nodes.
    pub ends: [u32; 2],
    /// The next link in each end's list. A link is twice an edge's number, plus which end.
    next: [u32; 2],
}

pub struct Graph {
    /// Each node's first link.
    heads: Vec<u32>,
    edges: Vec<Edge>,
    /// Places in `edges` that deletes have left. Their ends are `NONE`.
    vacant: Vec<u32>,
}

impl Graph {
    pub fn new(nodes: usize, edges: usize) -> Self {
        Self { heads: vec![NONE; nodes], edges: Vec::with_capacity(edges), vacant: Vec::new() }
    }

    /// Returns the edge's number.
    pub fn add(&mut self, key: u64, value: u32, ends: [u32; 2]) -> u32 {
        let edge = Edge { key, value, ends, next: ends.map(|end| self.heads[end as usize]) };
        let id = self.vacant.pop().unwrap_or_else(|| {
            self.edges.push(edge);
            self.edges.len() as u32 - 1
        });
        self.edges[id as usize] = edge;
        self.heads[ends[0] as usize] = 2 * id;
        self.heads[ends[1] as usize] = 2 * id + 1;
        id
    }

    /// Changes the value of `key`, one of whose ends is `node`. Returns the edge's number.
    pub fn change(&mut self, key: u64, node: u32, value: u32) -> Result<u32> {
        let id = self.find(key, node)?;
        self.edges[id as usize].value = value;
        Ok(id)
    }

    /// Deletes `key`, one of whose ends is `node`.
    pub fn remove(&mut self, key: u64, node: u32) -> Result<()> {
        let id = self.find(key, node)?;
        let Edge { ends, next, .. } = self.edges[id as usize];
        for (end, after) in ends.into_iter().zip(next) {
            match self.links(end).take_while(|link| link / 2 != id).last() {
                Some(link) => self.edges[link as usize / 2].next[link as usize % 2] = after,
                None => self.heads[end as usize] = after,
            }
        }
        self.edges[id as usize].ends = [NONE; 2];
        self.vacant.push(id);
        Ok(())
    }

    /// The number, the other end and the value of each edge at `node`.
    #[inline]
    pub fn at(&self, node: u32) -> impl Iterator<Item = (u32, u32, u32)> {
        self.links(node).map(|link| {
            let edge = &self.edges[link as usize / 2];
            (link / 2, edge.ends[1 - link as usize % 2], edge.value)
        })
    }

    pub fn edges(&self) -> impl Iterator<Item = &Edge> {
        self.edges.iter().filter(|edge| edge.ends[0] != NONE)
    }

    pub fn entries(&self) -> Vec<Entry> {
        self.edges().map(|edge| (edge.key, edge.value)).collect()
    }

    pub fn size_in_bytes(&self) -> usize {
        (self.heads.len() + self.vacant.capacity()) * size_of::<u32>()
            + self.edges.capacity() * size_of::<Edge>()
    }

    fn find(&self, key: u64, node: u32) -> Result<u32> {
        let mut ids = self.links(node).map(|link| link / 2);
        ids.find(|&id| self.edges[id as usize].key == key).context(ABSENT)
    }

    #[inline]
    fn links(&self, node: u32) -> impl Iterator<Item = u32> {
        let present = |link: u32| (link != NONE).then_some(link);
        successors(present(self.heads[node as usize]), move |&link| {
            present(self.edges[link as usize / 2].next[link as usize % 2])
        })
    }
}
