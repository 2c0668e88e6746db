//! `fiblab datapath`: what the XDP program costs for each frame.
//!
//! A generator gives each frame a random source and destination, and tail-calls its subject: the
//! shipped program, the same decision over a hash map, or a program that does nothing.

use std::{fs, path::PathBuf};

use anyhow::{Context, Result, ensure};
use aya::{
    maps::{IterableMap, MapData, ProgramArray},
    programs::{TestRun, TestRunOptions, Xdp},
};
use clap::{Args, builder::RangedU64ValueParser};
use serde::Serialize;
use xorfib::Config;
use xorfib_abi::{Counter, Port, bench, query};
use xorfib_datapath::{Maps, Mode, Table, map_bytes};
use xorfib_layout::{Code, Key, PortId};
use xorfib_testbed::Namespace;

use super::{
    programs::Programs,
    samples::{Samples, Spread, interleave},
};
use crate::{
    output,
    plot::{self, Axis, Series},
    ranges::{MAX_KEYS, count},
};

const FRAMES: u32 = 1 << 19;
const XDP_REDIRECT: u32 = 4;
const PORTS: [PortId; 2] = [PortId(0), PortId(1)];

#[derive(Args)]
pub struct Options {
    /// The table sizes to measure
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "1000,1000000", value_parser = entries())]
    entries: Vec<usize>,
    /// Runs of each program, of half a million frames each
    #[arg(long, value_name = "N", default_value_t = 15, value_parser = count(1000))]
    rounds: usize,
    /// Also plot the cost against the table's size
    #[arg(long, value_name = "FILE")]
    svg: Option<PathBuf>,
}

/// A frame needs a sender and a receiver.
pub fn entries() -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(2..=MAX_KEYS as u64)
}

/// The times include the generator's, which is `empty_ns`. The speed-ups are net of it: each is the
/// quotient of two median times, with the quartiles of the rounds' own quotients.
#[derive(Serialize)]
struct Row {
    entries: usize,
    empty_ns: f64,
    xorfib_ns: f64,
    xorfib_16_bit_ns: f64,
    bpf_hash_ns: f64,
    speedup: Spread,
    speedup_16_bit: Spread,
    xorfib_bytes: u64,
    xorfib_16_bit_bytes: u64,
    bpf_hash_bytes: u64,
}

pub fn run(options: &Options, json: bool) -> Result<()> {
    let namespace = Namespace::new()?;
    namespace.netlink()?.add_veth("exit", "peer", None).context("cannot create a veth pair")?;
    let exit = namespace.link("exit")?.index;
    let progress = output::progress(options.entries.len() as u64);
    let rows = progress.wrap_iter(options.entries.iter());
    let rows = rows.map(|&entries| namespace.run(|| measure(entries, options.rounds, exit)));
    let rows = rows.collect::<Result<Vec<_>>>()?;
    if json { output::print_pretty_json(&rows) } else { output::print(&table(&rows)) }?;
    let Some(path) = &options.svg else { return Ok(()) };
    fs::write(path, picture(&rows)).with_context(|| format!("cannot write {}", path.display()))
}

fn measure(entries: usize, rounds: usize, exit: u32) -> Result<Row> {
    let maps = Maps::new(Mode::default(), None)?;
    for (id, ifindex) in PORTS.into_iter().zip([query::IFINDEX, exit]) {
        maps.bind(id, ifindex)?;
        maps.set_port(id, Port::new(Port::LIVE | Port::UP | Port::LEARN | Port::XDP_OUT, 0, 1500));
    }
    let codes = (0..entries as u32)
        .map(|index| (bench::key(index), Code::new(PORTS[index as usize % 2], false).0));
    let load = |bits| {
        let table = xorfib::Table::<Key>::build(
            Config::new(entries, bits).seed(fastrand::u64(..)),
            codes.clone(),
        )?;
        Table::load(&maps, table.values().geometry(), table.values().as_bytes())
    };
    let (wide, narrow) = (load(32)?, load(16)?);

    let (mut peers, hash_map) = Programs::with_hash_map(&maps, &wide, codes)?;
    let mut slot: ProgramArray<MapData> = peers.take_map("SUBJECT")?;
    peers.load("generate")?;
    peers.load("empty")?;
    let generator = peers.xdp("generate")?;
    let subjects = [peers.xdp("empty")?, wide.xdp()?, narrow.xdp()?, peers.xdp("hash_map_xdp")?];

    let count = |counter| maps.counters(PORTS[0]).get(counter);
    let times = interleave(rounds, subjects.len(), |subject| {
        slot.set(0, subjects[subject].fd()?, 0)?;
        // The last subject has filled the caches with its own table.
        time_frames(generator, entries / 2)?;
        let before = count(Counter::Forwarded);
        let time = time_frames(generator, entries / 2)?;
        let hits = count(Counter::Forwarded) - before;
        let all_hit = hits == u64::from(FRAMES) && count(Counter::Reported) == 0;
        ensure!(subject == 0 || all_hit, "only {hits} of {FRAMES} frames were forwarded");
        Ok(time)
    })?;
    let net =
        |subject: usize| -> Samples { times[subject].with(&times[0], |time, empty| time - empty) };
    let median = |subject: usize| times[subject].spread().median;
    let speedup = |subject| Spread {
        median: (median(3) - median(0)) / (median(subject) - median(0)),
        ..net(3).over(&net(subject))
    };
    Ok(Row {
        entries,
        empty_ns: median(0),
        xorfib_ns: median(1),
        xorfib_16_bit_ns: median(2),
        bpf_hash_ns: median(3),
        speedup: speedup(1),
        speedup_16_bit: speedup(2),
        xorfib_bytes: wide.bytes()?,
        xorfib_16_bit_bytes: narrow.bytes()?,
        bpf_hash_bytes: map_bytes(hash_map.map().fd())?,
    })
}

/// Whole nanoseconds for each frame, by the kernel's clock. The call as a whole also waits for RCU.
fn time_frames(generator: &Xdp, pairs: usize) -> Result<f64> {
    let mut frame = [0; 60];
    frame[12..14].copy_from_slice(&xorfib_testbed::ETHER_TYPE.to_be_bytes());
    frame[16..24].copy_from_slice(&fastrand::u64(..).to_ne_bytes());
    frame[24..32].copy_from_slice(&(pairs as u64).to_ne_bytes());
    let options = TestRunOptions { data_in: Some(&frame), repeat: FRAMES, ..TestRunOptions::new() };
    let result = generator.test_run(options)?;
    let verdict = result.return_value;
    ensure!(verdict == XDP_REDIRECT, "the program's verdict was {verdict}, not a redirect");
    Ok(result.duration.as_nanos() as f64)
}

fn table(rows: &[Row]) -> String {
    let mut text = format!(
        "Nanoseconds for each frame, net of the empty program; quartiles in brackets\n\n\
         {:>10} {:>9} {:>9} {:>9}  {:<24}{}\n",
        "entries", "hash map", "xorfib", "16-bit", "speed-up", "with 16-bit cells"
    );
    for row in rows {
        let [hash, wide, narrow] = net_costs(row);
        text += &format!(
            "{:>10} {hash:>9.0} {wide:>9.0} {narrow:>9.0}  {:<24}{}\n",
            row.entries, row.speedup, row.speedup_16_bit
        );
    }
    text
}

fn net_costs(row: &Row) -> [f64; 3] {
    [row.bpf_hash_ns, row.xorfib_ns, row.xorfib_16_bit_ns].map(|time| time - row.empty_ns)
}

fn picture(rows: &[Row]) -> String {
    let names = ["BPF hash map", "xorfib", "16-bit cells"].into_iter().enumerate();
    let points =
        |index: usize| rows.iter().map(|row| (row.entries as f64, net_costs(row)[index])).collect();
    let series: Vec<_> =
        names.map(|(index, name)| Series { name, points: points(index) }).collect();
    plot::lines(
        "Cost of a frame in XDP",
        Axis::log("entries"),
        Axis::log("ns, net of an empty program"),
        &series,
    )
}
