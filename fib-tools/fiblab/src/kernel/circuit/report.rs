//! The results of `fiblab loop`, as rows and as a table.

use serde::Serialize;

use super::cases::{Case, Peer, name};
use crate::{
    format::{aligned, figure, grouped},
    kernel::samples::{Samples, Spread},
};

pub const LEGEND: &str = "\
A ratio is taken within each round; its median and quartiles are shown. A frame's time includes its host's.
The method flatters XDP: the bridge's frames become skbs, and its hosts must turn them back.
";

/// All the runs of one peer in one case.
pub struct Measured {
    pub case: Case,
    pub peer: Peer,
    /// Frames a second.
    pub rates: Samples,
    /// Updates a second.
    pub updates: Samples,
    pub deliveries: u64,
}

impl Measured {
    pub fn new(case: Case, peer: Peer) -> Self {
        Self { case, peer, rates: Samples::default(), updates: Samples::default(), deliveries: 0 }
    }
}

/// A ratio is missing where the run did not have both of its sides.
#[derive(Serialize)]
pub struct Row {
    entries: u32,
    case: Case,
    peer: Peer,
    frames_per_second: f64,
    to_bridge: Option<Spread>,
    to_no_lookup: Option<Spread>,
    /// To the same peer's rate in the uniform case.
    to_uniform: Option<Spread>,
    updates_per_second: Option<f64>,
    /// Every one was checked: a wrong or missing one ends the command with an error.
    deliveries: u64,
}

pub fn rows(entries: u32, all: &[Measured]) -> Vec<Row> {
    let row = |own: &Measured| {
        let to = |case, peer| {
            let other = all.iter().find(|other| (other.case, other.peer) == (case, peer))?;
            ((case, peer) != (own.case, own.peer)).then(|| own.rates.over(&other.rates))
        };
        Row {
            entries,
            case: own.case,
            peer: own.peer,
            frames_per_second: own.rates.spread().median,
            to_bridge: to(own.case, Peer::Bridge),
            to_no_lookup: to(own.case, Peer::NoLookup),
            to_uniform: to(Case::Uniform, own.peer),
            updates_per_second: (own.case == Case::Updates).then(|| own.updates.spread().median),
            deliveries: own.deliveries,
        }
    };
    all.iter().map(row).collect()
}

pub fn table(entries: u32, rows: &[Row]) -> String {
    let headings = ["", "M frames/s", "ns", "to the bridge", "to no lookup", "to uniform"];
    let line = |row: &Row| {
        let updates = row.updates_per_second.map(|rate| format!(" at {}/s", figure(rate)));
        let ratios = [row.to_bridge, row.to_no_lookup, row.to_uniform];
        let start = [
            format!("{}{}: {}", name(row.case), updates.unwrap_or_default(), name(row.peer)),
            figure(row.frames_per_second / 1e6),
            figure(1e9 / row.frames_per_second),
        ];
        let ratios = ratios.map(|ratio| ratio.map_or("-".into(), |ratio| ratio.to_string()));
        [start, ratios].concat()
    };
    let lines: Vec<_> =
        [headings.map(String::from).to_vec()].into_iter().chain(rows.iter().map(line)).collect();
    format!(
        "{} entries: {} deliveries, all right\n{}\n",
        grouped(entries.into()),
        grouped(rows.iter().map(|row| row.deliveries).sum()),
        aligned(&lines)
    )
}
