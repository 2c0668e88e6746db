//! The report on a terminal.

use super::columns::{self, FAULTS, LATENCY, RATES, SPACE};
use crate::{
    compare::{Row, Workload},
    output::printable,
};

pub fn text(work: &Workload, rows: &[Row]) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let mut text = columns::summary(work, rows).map(|line| printable(&line) + "\n").concat();
    for section in [SPACE, RATES, LATENCY, FAULTS] {
        text +=
            &format!("\n{}\n{}{}\n", section.title, aligned(&section.cells(rows)), section.note);
    }
    text
}

/// Lines of cells in columns: the first to the left, and the rest to the right.
pub fn aligned(lines: &[Vec<String>]) -> String {
    let width = |column: usize| {
        let cells = lines.iter().filter_map(|line| line.get(column));
        cells.map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let mut text = String::new();
    for line in lines {
        for (column, cell) in line.iter().enumerate() {
            text += &match (column, width(column)) {
                (0, width) => format!("  {cell:<width$}"),
                (_, width) => format!("  {cell:>width$}"),
            };
        }
        text.push('\n');
    }
    text
}
