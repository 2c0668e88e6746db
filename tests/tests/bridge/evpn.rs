//! The example of two hosts under FRR, which checks its own steps.

use std::{env, process::Command};

use xorfib_testbed::program;
use xorfib_tests::can_run;

#[test]
fn a_guest_is_learned_across_hosts_migrates_and_is_withdrawn() {
    if !can_run() {
        return;
    }
    let programs = program("fibd").unwrap().with_file_name("");
    let output = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../examples/evpn/run"))
        .env("PATH", format!("{}:{}", programs.display(), env::var("PATH").unwrap()))
        .output()
        .unwrap();
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success() && stdout.contains("ok: bob is withdrawn"), "{stdout}{stderr}");
}
