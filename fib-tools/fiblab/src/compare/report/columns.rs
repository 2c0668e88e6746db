//! The tables that the terminal and the page both show.

use crate::{
    compare::{row::Row, workload::Workload},
    format::{counted, duration, figure, grouped, percent},
};

pub struct Section {
    pub title: &'static str,
    pub columns: &'static [Column],
    pub note: &'static str,
}

/// A heading, and a design's cell under it.
type Column = (&'static str, fn(&Row) -> String);

impl Section {
    /// The headings, and then a line for each design.
    pub fn cells(&self, rows: &[Row]) -> Vec<Vec<String>> {
        let line = |first: &str, cell: &dyn Fn(&Column) -> String| {
            [first.to_owned()].into_iter().chain(self.columns.iter().map(cell)).collect()
        };
        let mut lines = vec![line("table", &|column| column.0.to_owned())];
        lines.extend(rows.iter().map(|row| line(row.table, &|column| column.1(row))));
        lines
    }
}

pub const SPACE: Section = Section {
    title: "Space",
    columns: &[
        ("bits/key", |row| format!("{:.2}", row.bits_per_key)),
        ("of which index", |row| optional(row.index_bits_per_key)),
        ("control B/key", |row| format!("{:.1}", row.control_bytes_per_key)),
        ("fit in block RAM", |row| grouped(row.bram_entries)),
    ],
    note: "Bits are all that a lookup reads; control is what only updates need.",
};

pub const RATES: Section = Section {
    title: "Millions of operations a second",
    columns: &[
        ("lookup", |row| figure(row.lookup_mops)),
        ("batched", |row| figure(row.batch_lookup_mops)),
        ("fill", |row| figure(row.insert_mops) + if row.built_at_once { "*" } else { " " }),
        ("change", |row| figure(row.modify_mops)),
        ("delete", |row| figure(row.delete_mops)),
        ("churn", |row| figure(row.churn_mops)),
    ],
    note: "* Built from all keys at once. Churn is a delete and an insert in a full table.",
};

pub const LATENCY: Section = Section {
    title: "An insert into a full table",
    columns: &[
        ("p50", |row| duration(row.update_p50_ns)),
        ("p99", |row| duration(row.update_p99_ns)),
        ("p99.9", |row| duration(row.update_p999_ns)),
        ("inserts timed", |row| grouped(row.churn_steps as u64)),
        ("cells written", |row| optional(row.cells_per_update)),
    ],
    note: "Each time includes one reading of the clock.",
};

pub const FAULTS: Section = Section {
    title: "Rebuilds, errors and unknown keys",
    columns: &[
        ("fill rebuilds", |row| grouped(row.rebuilds - row.update_rebuilds)),
        ("update rebuilds", |row| grouped(row.update_rebuilds)),
        ("wrong", |row| grouped(row.wrong as u64)),
        ("unknown: answered", |row| percent(row.unknown_answered)),
        ("valid", |row| percent(row.unknown_in_range)),
    ],
    note: "An unknown key whose answer is a valid value is misdirected, not flooded.",
};

/// What was measured, in two sentences.
pub fn summary(work: &Workload, rows: &[Row]) -> [String; 2] {
    let (fills, brams) = rows.first().map_or((0, 0), |row| (row.fills, row.brams));
    [
        format!(
            "{}: {}, {}-bit values, {}.",
            work.source,
            counted(work.entries.len() as u64, "key"),
            work.params.value_bits,
            counted(work.threads as u64, "thread"),
        ),
        format!(
            "Medians over {}; {} of 36 Kibit; {} cells per key where that is a choice.",
            counted(fills, "fill"),
            counted(brams as u64, "block RAM"),
            work.params.cells_per_key
        ),
    ]
}

fn optional(number: Option<f64>) -> String {
    number.map_or("-".to_owned(), |number| format!("{number:.2}"))
}
