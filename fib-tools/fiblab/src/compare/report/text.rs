//! The report on a terminal.

use super::columns::{self, FAULTS, LATENCY, RATES, SPACE};
use crate::{
    compare::{row::Row, workload::Workload},
    format::aligned,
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
