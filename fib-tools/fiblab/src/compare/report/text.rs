//! The report on a terminal.

use super::{
    columns::{FAULTS, LATENCY, RATES, REBUILDS, SPACE},
    prose,
};
use crate::{
    compare::{row::Row, workload::Workload},
    format::aligned,
    output::printable,
};

pub fn text(work: &Workload, rows: &[Row]) -> String {
    if rows.is_empty() {
        return String::new();
    }
    let mut text = prose::summary(work, rows)
        .map(|(label, text)| format!("{label:<8} {}\n", printable(&text)))
        .concat();
    for section in [SPACE, RATES, LATENCY, REBUILDS, FAULTS] {
        text +=
            &format!("\n{}\n{}{}\n", section.title, aligned(&section.cells(rows)), section.note);
    }
    text + &prose::width(work) + "\n"
}
