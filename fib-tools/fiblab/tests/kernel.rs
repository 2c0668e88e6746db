//! The kernel benchmarks run, and report what scripts expect. Their figures are not judged here.

use std::{
    fs::{self, Permissions},
    os::unix::fs::{PermissionsExt, symlink},
    process::Command,
    thread,
};

use serde_json::Value;
use xorfib_testbed::{BIN_DIR_VARIABLE, program};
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
fn loop_fails_if_one_entry_leads_to_the_wrong_port() {
    if !can_run() {
        return;
    }
    let (folder, fibctl) = (tempfile::tempdir().unwrap(), program("fibctl").unwrap());
    symlink(program("fibd").unwrap(), folder.path().join("fibd")).unwrap();
    let script = format!(
        "#!/bin/sh\n[ \"$3\" != import ] || sed -i 6s/p2/p4/ \"$4\"\nexec '{}' \"$@\"\n",
        fibctl.display()
    );
    fs::write(folder.path().join("fibctl"), script).unwrap();
    fs::set_permissions(folder.path().join("fibctl"), Permissions::from_mode(0o755)).unwrap();
    let output = Command::new(env!("CARGO_BIN_EXE_fiblab"))
        .args("loop --entries 8 --cases uniform --peers xorfib --rounds 1".split(' '))
        .env(BIN_DIR_VARIABLE, folder.path())
        .output()
        .unwrap();
    let error = String::from_utf8_lossy(&output.stderr);
    assert!(!output.status.success() && error.contains("reached the wrong host"), "{error}");
}

#[test]
fn failover_times_every_ring() {
    if !can_run() {
        return;
    }
    let rows = rows("-j failover --rounds 1");
    let timed = rows.iter().filter(|row| row["median_ms"].as_f64().unwrap() > 0.0);
    let rings: Vec<_> = timed.map(|row| row["ring"].as_str().unwrap()).collect();
    assert_eq!(rings, ["Open vSwitch", "xorfib", "both, in turn"]);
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

#[test]
fn cni_times_both_plugins() {
    if !can_run() {
        return;
    }
    let rows = rows("-j cni --containers 2 --rounds 1");
    assert_eq!(rows.iter().map(|row| &row["command"]).collect::<Vec<_>>(), ["ADD", "DEL"]);
    for field in ["bridge_ns", "xorfib_ns"] {
        assert!(rows[0][field].as_f64().unwrap() > 0.0);
    }
}
