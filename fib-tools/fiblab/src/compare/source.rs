//! Where the entries come from: a switch's own table, or a generator.

use std::{cmp::Reverse, path::Path};

use anyhow::{Result, ensure};
use fastrand::Rng;

use super::args::Args;
use crate::designs::Entry;

const DEFAULT_KEYS: usize = 1_000_000;
const DEFAULT_VALUE_BITS: u32 = 8;

pub struct Source {
    pub name: String,
    /// At least one.
    pub entries: Vec<Entry>,
    pub value_bits: u32,
    pub max_value: u32,
    /// A file's ports and how many keys each has, the busiest first.
    pub ports: Vec<(String, u64)>,
    /// What the user should know about the reading of a file.
    pub notes: Vec<String>,
}

impl Source {
    pub fn generate(args: &Args, keys: impl Iterator<Item = u64>, rng: &mut Rng) -> Self {
        let value_bits = args.value_bits.unwrap_or(DEFAULT_VALUE_BITS);
        let max_value = u32::MAX >> (32 - value_bits);
        let keys = keys.take(args.keys.unwrap_or(DEFAULT_KEYS));
        Self {
            name: format!("generated MACs ({})", args.pattern.name()),
            entries: keys.map(|key| (key, rng.u32(..=max_value))).collect(),
            value_bits,
            max_value,
            ports: Vec::new(),
            notes: Vec::new(),
        }
    }

    /// A key's value is the number of its port, in order of first use.
    pub fn read(args: &Args, path: &Path) -> Result<Self> {
        let table = xorfib_reader::read_path(path)?;
        let name = match path.to_string_lossy() {
            name if name == "-" => "standard input".to_owned(),
            name => name.into_owned(),
        };
        let (found, skipped) = (table.rows.len(), &table.skipped);
        ensure!(found > 0, "{name}: no unicast entries to compare (skipped: {skipped})");

        let mut notes = table.notes;
        if skipped.total() > 0 {
            notes.push(format!("Skipped rows: {skipped}."));
        }
        let wanted = args.keys.unwrap_or(found);
        if wanted != found {
            notes.push(format!("Using {} of the file's {found} entries.", wanted.min(found)));
        }
        let rows = table.rows.iter().take(wanted);
        let entries: Vec<_> = rows.map(|row| (row.key.0, row.port)).collect();

        let mut ports: Vec<_> = table.ports.into_iter().map(|name| (name, 0)).collect();
        for &(_, port) in &entries {
            ports[port as usize].1 += 1;
        }
        ports.retain(|port| port.1 > 0);
        ports.sort_by_key(|port| Reverse(port.1));
        let max_value = entries.iter().map(|entry| entry.1).max().unwrap_or(0);
        let needed = max_value.max(1).ilog2() + 1;
        let value_bits = args.value_bits.unwrap_or(needed);
        ensure!(
            value_bits >= needed,
            "{name}: {} ports do not fit in {value_bits}-bit values; use --value-bits {needed} or more",
            ports.len()
        );
        Ok(Self { name, entries, value_bits, max_value, ports, notes })
    }
}
