//! The agent goes on learning whatever else has to wait.

use std::{
    fs::{self, File},
    io::{ErrorKind, Write},
    os::unix::fs::OpenOptionsExt,
};

use nix::{libc, sys::stat::Mode, unistd::mkfifo};
use xorfib_testbed::{Process, Signal};
use xorfib_tests::{Hook, Switch, eventually, mac, on_one_hook};

use crate::support::{kernel::FrozenThread, meanwhile};

#[test]
fn a_log_that_nobody_reads_holds_nothing_up() {
    let Some(switch) = Switch::stopped(Hook::Tc, 3) else { return };
    let path = switch.bed.path("log");
    mkfifo(&path, Mode::S_IRWXU).unwrap();
    let open = |flags| File::options().read(true).write(true).custom_flags(flags).open(&path);
    let mut pipe = open(libc::O_NONBLOCK).unwrap();
    let full = std::iter::repeat_with(|| pipe.write(b"x")).find_map(Result::err).unwrap();
    assert_eq!(full.kind(), ErrorKind::WouldBlock);

    let mut command = switch.fibd_command("--port p1 --port p2");
    command.stderr(open(0).unwrap());
    let mut agent = Process::spawn(command).unwrap();
    eventually(true, || switch.ctl_command("status").output().unwrap().status.success());
    switch.change("port add p3");
    switch.learn(3, mac(1, 0));
    assert_eq!(switch.reach(1, mac(1, 0)), [3]);
    assert!(agent.stop(Signal::SIGTERM).unwrap().success());
}

/// The port worker waits like this while others hold the kernel's lock on all interfaces.
#[test]
fn a_port_worker_that_waits_holds_up_neither_learning_nor_edits() {
    on_one_hook(Hook::Tc, 3, "", |switch| {
        let _worker = FrozenThread::new(switch.pid(), "ports");
        switch.ip("link set p3 mtu 1400");
        switch.learn(2, mac(1, 0));
        switch.change(&format!("add {} dev p3", mac(1, 1)));
        assert_eq!([0, 1].map(|index| switch.reach(1, mac(1, index))), [[2], [3]]);
    });
}

#[test]
fn the_agent_starts_while_many_other_interfaces_come_and_go() {
    let Some(switch) = Switch::stopped(Hook::Tc, 2) else { return };
    let batch = |name: &str, lines: String| {
        fs::write(switch.bed.path(name), lines).unwrap();
        format!("-batch {}", switch.bed.path(name).display())
    };
    let pairs = (0..1000).map(|it| format!("link add a{it} type veth peer name b{it}\n"));
    switch.ip(&batch("others", pairs.collect()));
    let churn = batch("churn", "link add c type veth peer name d\nlink del c\n".repeat(10));
    meanwhile(
        || _ = switch.ip(&churn),
        || {
            for _ in 0..3 {
                switch.start(&switch.port_options());
                switch.stop(Signal::SIGTERM);
            }
        },
    );
}

#[test]
fn sighup_is_ignored_with_a_word() {
    on_one_hook(Hook::Tc, 2, "", |switch| {
        switch.signal(Signal::SIGHUP);
        eventually(true, || switch.log().contains("SIGHUP is ignored"));
        switch.learn_hosts();
    });
}
