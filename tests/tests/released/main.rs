//! What has been released keeps working. Each test lists the facts that others may rely on, a line
//! each, and finds among them every line of a fixture. More may be added; none may go.
//!
//! At a release, run these with `XORFIB_RECORD=1` to add the new facts to the fixtures. The stored
//! format is tested in `switch/store.rs`, and a takeover from the real release by
//! `scripts/test-upgrade`.

mod hardware;
mod programs;

use std::{collections::BTreeSet, env, fs, path::Path};

type Facts = BTreeSet<String>;

#[track_caller]
fn keeps(fixture: &str, facts: &Facts) {
    let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released").join(fixture);
    let released: Facts = fs::read_to_string(&path).unwrap().lines().map(String::from).collect();
    if env::var_os("XORFIB_RECORD").is_some() {
        let lines = released.union(facts).map(|line| format!("{line}\n"));
        return fs::write(path, lines.collect::<String>()).unwrap();
    }
    let lost: Vec<_> = released.difference(facts).collect();
    assert!(!released.is_empty() && lost.is_empty(), "released, and now missing: {lost:#?}");
}
