//! The kernel benchmarks run, and report what scripts expect. Their figures are not judged here.

use std::{process::Command, thread};

use serde_json::Value;
use xorfib_tests::{can_run, run};

fn rows(words: &str) -> Vec<Value> {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fiblab"));
    command.args(words.split(' '));
    run(command).json().as_array().unwrap().clone()
}

#[test]
fn datapath_gives_a_row_for_each_size() {
    if !can_run() {
        return;
    }
    let rows = rows("-j datapath --entries 2,5000 --rounds 1");
    assert_eq!(
        rows.iter().map(|row| row["entries"].as_u64().unwrap()).collect::<Vec<_>>(),
        [2, 5000]
    );
    for field in ["empty_ns", "xorfib_ns", "bpf_hash_ns"] {
        assert!(rows[1][field].as_f64().unwrap() > 0.0);
    }
    assert!(rows[1]["xorfib_bytes"].as_u64() < rows[1]["bpf_hash_bytes"].as_u64());
}

/// The command itself fails if a frame is lost, copied or misdelivered.
#[test]
fn loop_delivers_in_every_case_through_every_peer() {
    if !can_run() {
        return;
    }
    let rows = rows("-j loop --entries 1000 --rounds 1 --milliseconds 10");
    let row = |case: &str, peer: &str| {
        let row = rows.iter().find(|row| row["case"] == case && row["peer"] == peer);
        let row = row.unwrap_or_else(|| panic!("{case} has no {peer}"));
        assert!(row["deliveries"].as_u64().unwrap() > 0);
        row
    };
    for case in ["uniform", "zipf", "vlan", "container"] {
        for peer in ["xorfib", "xorfib-16", "hash-map"] {
            assert!(row(case, peer)["to_no_lookup"]["median"].as_f64().unwrap() > 0.0);
        }
    }
    assert!(row("container", "xorfib")["to_bridge"].is_object());
    assert!(row("updates", "xorfib")["updates_per_second"].is_number());
    if thread::available_parallelism().unwrap().get() > 1 {
        assert!(row("two-cpus", "bridge")["to_uniform"].is_object());
    }
}

#[test]
fn switch_takes_every_measure_in_every_mode() {
    if !can_run() {
        return;
    }
    let rows = rows("-j switch --entries 100 --rounds 1 --milliseconds 5");
    let has = |measure: &str, subject: &str| {
        let positive = |row: &Value| row["value"].as_f64().unwrap() > 0.0;
        rows.iter()
            .any(|row| row["measure"] == measure && row["subject"] == subject && positive(row))
    };
    for measure in ["frames", "tcp", "broadcast", "import", "agent", "updates", "learning"] {
        assert!(has(measure, "tc") && has(measure, "xdp"), "{measure}");
    }
    assert!(has("frames", "bridge") && has("frames", "fibd --bridge"));
}
