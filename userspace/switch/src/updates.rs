//! What a table's cells must do to follow its entries. The switch keeps no copy of the cells: it
//! says which ones to flip, and whoever holds them works out by how much.

use xorfib_layout::{Code, Geometry, Key};

/// Small patches go out together, up to this many cells. A frame that meets a patch reads all of it.
const BATCH_CELLS: usize = 64;

/// A table's cells, wherever they are.
pub trait Cells {
    fn geometry(&self) -> Geometry;
    fn cell(&self, index: u32) -> u32;
    /// Gives distinct cells new values, so that no reader sees only some of them.
    fn patch(&mut self, writes: &[(u32, u32)]);
}

/// Keys that are to get new codes, in order.
#[derive(Default)]
pub struct Updates {
    /// Each with the number of its cells.
    keys: Vec<(Key, Code, u32)>,
    /// For each key, the cells whose flip changes its code and no other key's.
    cells: Vec<u32>,
}

impl Updates {
    pub fn is_empty(&self) -> bool {
        self.keys.is_empty()
    }

    pub(crate) fn push(&mut self, key: Key, code: Code, cells: &[u32]) {
        self.keys.push((key, code, cells.len() as u32));
        self.cells.extend_from_slice(cells);
    }

    /// Patches `table`. After each patch, every key has either its old code or a new one.
    pub fn apply(&self, table: &mut impl Cells) {
        let geometry = table.geometry();
        // Reading every key's cells first lets their cache misses overlap.
        let cells = self.keys.iter().flat_map(|(key, ..)| geometry.cells(geometry.hash(key.0)));
        std::hint::black_box(cells.fold(0, |sum, cell| sum ^ table.cell(cell)));

        let mut writes: Vec<(u32, u32)> = Vec::with_capacity(BATCH_CELLS);
        let mut rest = &self.cells[..];
        for &(key, code, count) in &self.keys {
            let flips;
            (flips, rest) = rest.split_at(count as usize);
            if !writes.is_empty() && writes.len() + flips.len() > BATCH_CELLS {
                table.patch(&writes);
                writes.clear();
            }
            // This key's own cells are distinct, so only earlier keys' writes need searching.
            let earlier = writes.len();
            let find = |writes: &[(u32, u32)], cell| {
                writes[..earlier].iter().position(|&(written, _)| written == cell)
            };
            let read =
                |cell| find(&writes, cell).map_or_else(|| table.cell(cell), |at| writes[at].1);
            let hash = geometry.hash(key.0);
            let [a, b, c] = geometry.cells(hash).map(read);
            let delta = geometry.decode(hash, a ^ b ^ c) ^ code.0;
            for &cell in flips.iter().filter(|_| delta != 0) {
                match find(&writes, cell) {
                    Some(at) => writes[at].1 ^= delta,
                    None => writes.push((cell, table.cell(cell) ^ delta)),
                }
            }
        }
        if !writes.is_empty() {
            table.patch(&writes);
        }
    }
}
