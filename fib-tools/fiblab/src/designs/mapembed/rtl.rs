//! `fpga/mapembed` under Icarus Verilog, loaded with a table that was built here.

use std::process::Command;

use xorfib_tests::{run, run_with_input, skip};

use super::{Design, LAYERS, MapEmbed, SLOTS};
use crate::designs::{Params, model};

/// Clocks from a key to its value.
const LATENCY: usize = 37;

/// The lines for `bench.v` that write the index and every slot.
fn writes(table: &MapEmbed) -> Vec<String> {
    let mut lines = Vec::new();
    for (layer, (first, length)) in table.layers.into_iter().enumerate() {
        let line =
            |cell| format!("{:x} 0 {cell:x} {:x} 0 0", 1 << layer, table.index.get(first + cell));
        lines.extend((0..length).map(line));
    }
    for bucket in 0..table.buckets.count() as u32 {
        let used =
            table.buckets.entries_of(bucket).map(|(key, value)| format!("1{key:016x}{value:04x}"));
        let slots = used.chain(std::iter::repeat("0".into())).take(SLOTS).enumerate();
        lines
            .extend(slots.map(|(slot, entry)| format!("0 {:x} {bucket:x} {entry} 0 0", 1 << slot)));
    }
    lines
}

#[test]
fn the_rtl_gives_the_tables_answer_on_every_clock() {
    if Command::new("iverilog").arg("-V").output().is_err() {
        return skip("there is no Icarus Verilog");
    }
    let filled = |seed| model::filled::<MapEmbed>(&Params { seed, ..model::params(1000, 16) });
    let (table, entries) = (0..1000)
        .map(filled)
        .find(|(table, entries)| {
            (0..LAYERS.len()).all(|layer| entries.iter().any(|it| table.home(it.0).layer == layer))
        })
        .expect("some table uses every layer");
    // Each stranger is one bit from a stored key, and an unused slot holds the key 0.
    let strangers = entries.iter().take(256).zip((0..64).cycle()).map(|(it, bit)| it.0 ^ 1 << bit);
    let keys: Vec<_> = entries.iter().map(|it| it.0).chain(strangers).chain([0]).collect();

    let mut lines = writes(&table);
    let first_answer = lines.len() + LATENCY;
    lines.extend(keys.iter().map(|key| format!("0 0 0 0 1 {key:x}")));
    lines.extend(vec!["0 0 0 0 0 0".to_owned(); 2 * LATENCY]);
    let (seed, share, buckets) = (table.params.seed, table.layers[2].1, table.buckets.count());
    let input = format!("{seed:x} {share:x} {buckets:x}\n{}\n", lines.join("\n"));

    let program = tempfile::NamedTempFile::new().unwrap();
    let (mut compile, mut simulate) = (Command::new("iverilog"), Command::new("vvp"));
    compile.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/../../fpga"));
    compile.args(["-g2012", "-yrtl", "-ymapembed", "mapembed/bench.v", "-o"]).arg(program.path());
    run(compile).success();
    simulate.arg(program.path());
    let answers = run_with_input(simulate, input.as_bytes()).success();

    assert_eq!(answers.lines().count(), keys.len());
    for ((answer, &key), clock) in answers.lines().zip(&keys).zip(first_answer..) {
        let value = table.lookup(key);
        let wanted = format!("{clock} {} {}", u8::from(value.is_some()), value.unwrap_or(0));
        assert_eq!(answer, wanted, "key {key:x}");
    }
}
