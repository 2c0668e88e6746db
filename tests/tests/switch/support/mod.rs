//! Instruments that several groups of tests use.

use std::{
    env,
    fs::{self, File},
    panic,
    process::Command,
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::Duration,
};

use xorfib_layout::Mac;
use xorfib_testbed::{CONTROL_SOCKET, PIN_DIR, Process, STATE_DIR, slowness};
pub use xorfib_tests::kernel;
use xorfib_tests::{Entry, Switch, eventually, mac};

/// No host at all.
pub const NOBODY: [usize; 0] = [];

/// The first `count` addresses of a group, which are sequential.
pub fn group(group: u8, count: usize) -> impl Iterator<Item = Mac> + Clone {
    (0..count).map(move |index| mac(group, index))
}

/// Those addresses, all on one host.
pub fn group_on(number: u8, count: usize, host: usize) -> impl Iterator<Item = (Mac, usize)> {
    group(number, count).map(move |mac| (mac, host))
}

pub fn fixed(mac: Mac, host: usize) -> Entry {
    Entry { mac, vlan: None, port: format!("p{host}"), fixed: true }
}

pub fn learned(mac: Mac, host: usize) -> Entry {
    Entry { fixed: false, ..fixed(mac, host) }
}

/// A number from the environment.
pub fn setting(variable: &str, default: u64) -> u64 {
    env::var(variable).map_or(default, |text| text.parse().expect(variable))
}

/// Waits out the second after which a learned entry must be on disk, with room for a busy machine.
pub fn let_learned_entries_be_saved() {
    thread::sleep(Duration::from_secs(2) * slowness());
}

/// Calls `check` over and over in another thread, from before `work` starts until it has ended.
pub fn meanwhile<T>(mut check: impl FnMut() + Send, work: impl FnOnce() -> T) -> T {
    check();
    let done = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !done.load(Ordering::Relaxed) {
                check();
            }
            check();
        });
        let result = panic::catch_unwind(panic::AssertUnwindSafe(work));
        done.store(true, Ordering::Relaxed);
        result.unwrap_or_else(|cause| panic::resume_unwind(cause))
    })
}

/// One of a port's counters.
#[track_caller]
pub fn counter(switch: &Switch, port: &str, name: &str) -> u64 {
    let row = switch.port(port);
    row["counters"][name]
        .as_u64()
        .or(row["drops"][name].as_u64())
        .unwrap_or_else(|| panic!("no counter {name} in {row}"))
}

/// Writes a configuration file, and gives the option that names it.
pub fn config(switch: &Switch, text: &str) -> String {
    format!("--config {}", switch.bed.write("switch.toml", text).unwrap().display())
}

/// Starts `fibctl monitor` with its output in a file, and waits until it hears of changes.
pub fn monitor(switch: &Switch) -> (Process, impl Fn() -> String) {
    let path = switch.bed.path("monitor");
    let mut command = switch.ctl_command("monitor");
    command.stdout(File::create(&path).unwrap());
    let process = Process::spawn(command).unwrap();
    let output = move || fs::read_to_string(&path).unwrap();
    eventually(false, || {
        switch.change(&format!("add {} dev p1", mac(99, 0)));
        switch.change(&format!("del {}", mac(99, 0)));
        output().is_empty()
    });
    (process, output)
}

/// The agent of another switch in the same namespace.
pub fn second_switch(switch: &Switch, options: &str) -> Command {
    let mut command = switch.bed.bare_fibd().unwrap();
    command.args(options.split_whitespace());
    for (option, place) in
        [("--socket", CONTROL_SOCKET), ("--state-dir", STATE_DIR), ("--pin-dir", PIN_DIR)]
    {
        command.args([option, &format!("{place}2")]);
    }
    command
}
