//! `fiblab failover`: how long a ring of four is cut in two, beside a ring of Open vSwitch.

use std::{thread, time::Duration};

use anyhow::Result;
use clap::Args;
use serde::Serialize;
use xorfib_testbed::{Make, Ring};

use super::samples::{Spread, interleave};
use crate::{output, ranges::count};

const RINGS: [(&str, [Make; 4]); 3] = [
    ("Open vSwitch", [Make::OpenVswitch; 4]),
    ("xorfib", [Make::Xorfib; 4]),
    ("both, in turn", [Make::OpenVswitch, Make::Xorfib, Make::OpenVswitch, Make::Xorfib]),
];

/// Longer than a topology change lasts, and than the BPDUs that it cost take to be earned again.
const REST: Duration = Duration::from_secs(5);

#[derive(Args)]
pub struct Options {
    /// Cuts of each ring
    #[arg(long, value_name = "N", default_value_t = 9, value_parser = count(1000))]
    rounds: usize,
}

#[derive(Serialize)]
struct Row {
    ring: &'static str,
    median_ms: f64,
    longest_ms: f64,
    /// How many times faster than Open vSwitch.
    ratio: Spread,
}

/// The cut is between the root and its neighbour, which has no other way to the root ready. So a
/// blocked port two hops away must open by a handshake, and a third switch must flush.
///
/// Both hosts send, as a ring of Open vSwitch 3.1 can keep a stale entry for one that is silent.
pub fn run(options: &Options, json: bool) -> Result<()> {
    let mut rings = RINGS.iter().map(|(_, makes)| Ring::new(makes)).collect::<Result<Vec<_>>>()?;
    let (progress, mut cuts) = (output::progress((options.rounds as u64 + 1) * 3), 0);
    let times = interleave(options.rounds, RINGS.len(), |subject| {
        if cuts % RINGS.len() == 0 {
            rings.iter().try_for_each(|ring| ring.set_cable(0, true))?;
            thread::sleep(REST);
        }
        cuts += 1;
        progress.inc(1);
        // This also has every switch learn every host.
        rings[subject].await_tree()?;
        Ok(rings[subject].fail_over(0, &[(0, 1), (1, 0)])?.as_secs_f64() * 1e3)
    })?;
    drop(progress);
    let rows = RINGS.iter().zip(&times).map(|((ring, _), own)| Row {
        ring,
        median_ms: own.quantile(0.5),
        longest_ms: own.quantile(1.0),
        ratio: times[0].over(own),
    });
    if json {
        return output::print_pretty_json(&rows.collect::<Vec<_>>());
    }
    let line = |Row { ring, median_ms, longest_ms, ratio }| {
        format!("{ring:<14} {median_ms:>7.1} ms, at most {longest_ms:>7.1} ms   {ratio}\n")
    };
    output::print(&rows.map(line).collect::<String>())
}
