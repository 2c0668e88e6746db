//! The examples check their own steps, with Debian's podman and libvirt.

use std::{env, path::Path, process::Command};

use xorfib_testbed::program;
use xorfib_tests::can_run;

fn run_example(name: &str, last_step: &str) {
    if !can_run() {
        return;
    }
    let programs = program("fibd").unwrap().with_file_name("");
    let examples = Path::new(env!("CARGO_MANIFEST_DIR")).join("../examples");
    let output = Command::new(examples.join(name).join("run"))
        .env("PATH", format!("{}:{}", programs.display(), env::var("PATH").unwrap()))
        .output()
        .unwrap();
    let [stdout, stderr] =
        [&output.stdout, &output.stderr].map(|bytes| String::from_utf8_lossy(bytes));
    assert!(output.status.success() && stdout.contains(last_step), "{stdout}{stderr}");
}

#[test]
fn podmans_containers_reach_all_that_they_should_and_leave_nothing() {
    run_example("podman", "ok: no port is left");
}

#[test]
fn a_libvirt_guest_gets_a_lease_and_leaves_nothing() {
    run_example("libvirt", "ok: its entries went with it");
}
