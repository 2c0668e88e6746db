//! One table, with its copy in the kernel and the patches on their way there.

use anyhow::Result;
use xorfib::Table;
use xorfib_datapath::Maps;
use xorfib_layout::{Code, Key};
use xorfib_nic::Mirror;

use super::Sizing;

/// Small patches go out together, up to this many cells. A frame that meets a patch reads all of it.
const BATCH_CELLS: usize = 64;
/// Past its capacity, a table takes new keys down to this many cells for each. Further on the
/// searches take longer than waiting for the next table.
const LEAST_CELLS_PER_KEY: f64 = 1.55;

pub struct Generation {
    pub table: Table<Key>,
    pub kernel: xorfib_datapath::Table,
    writes: Vec<(u32, u32)>,
    /// The cells of the latest update.
    changed: Vec<u32>,
    /// It takes new keys until it has this many.
    limit: usize,
    /// It has refused an update. New keys are then not tried, as a failing search is the slowest.
    pub jammed: bool,
}

impl Generation {
    /// It takes long for a large table, and may run on any thread.
    pub fn build(
        maps: &Maps,
        sizing: Sizing,
        capacity: usize,
        entries: Vec<(Key, u32)>,
    ) -> Result<Self> {
        let table = Table::build(sizing.config(capacity.max(entries.len()))?, entries)?;
        let values = table.values();
        let kernel = xorfib_datapath::Table::load(maps, values.geometry(), values.as_bytes())?;
        let limit = table
            .capacity()
            .max((values.geometry().cell_count() as f64 / LEAST_CELLS_PER_KEY) as usize);
        Ok(Self { table, kernel, limit, writes: Vec::new(), changed: Vec::new(), jammed: false })
    }

    /// Gives the key a code, or makes it flood, and says whether that worked. The back ends see it
    /// by the next [`Self::flush`].
    pub fn set(&mut self, key: Key, code: Option<Code>, mirror: Option<&Mirror>) -> bool {
        let value = match code {
            Some(_)
                if (self.jammed || self.table.len() >= self.limit)
                    && self.table.get(&key).is_none() =>
            {
                self.jammed = true;
                return false;
            }
            Some(code) => code,
            None if self.table.get(&key).is_none() => return true,
            // Forgetting a key leaves its cells, which would go on naming its port.
            None => Code::invalid(self.kernel.geometry().bits, fastrand::u32(..)),
        };
        let Ok(patch) = self.table.insert(key, value.0) else {
            self.jammed = true;
            return false;
        };
        self.changed.clear();
        self.changed.extend(patch.cells());
        if self.writes.len() + self.changed.len() > BATCH_CELLS {
            self.flush(mirror);
        }
        let values = self.table.values();
        self.writes.extend(self.changed.iter().map(|&cell| (cell, values.cell(cell))));
        if code.is_none() {
            self.table.remove(&key);
        }
        true
    }

    pub fn flush(&mut self, mirror: Option<&Mirror>) {
        if self.writes.is_empty() {
            return;
        }
        self.kernel.patch(&self.writes);
        if let Some(mirror) = mirror {
            // The NIC takes each cell once, so keep the last write to it.
            self.writes.reverse();
            self.writes.sort_by_key(|&(cell, _)| cell);
            self.writes.dedup_by_key(|&mut (cell, _)| cell);
            mirror.patch(&self.writes);
        }
        self.writes.clear();
    }
}
