//! `xorfib-sim` as a program.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    os::unix::net::UnixStream,
};

use xorfib_nic::sim::Mark;
use xorfib_testbed::Signal;
use xorfib_tests::{Hook, Switch, run};

use crate::support::{ASKER, Sim};

#[test]
fn a_bad_command_gets_an_error_and_harms_nothing() {
    let Some(sim) = Sim::running() else { return };
    let mut stream = UnixStream::connect(sim.socket()).unwrap();
    let mut lines = BufReader::new(stream.try_clone().unwrap()).lines().skip(1);
    for (command, answer) in [
        ("", "error: the commands are"),
        ("r", "error: the commands are"),
        ("r 100", "error: the address"),
        ("w 0 100000000", "error: the value"),
        ("w 0 -1", "error: the value"),
        ("frame 800 00", "error: the port"),
        ("frame 0 abc", "error: a frame takes"),
        ("loop 0 zz", "error: each byte"),
        ("marks", "ok"),
        ("frame 7ff 00", "bypass"),
        ("r 0\r", "58464942"),
    ] {
        writeln!(stream, "{command}").unwrap();
        let line = lines.next().unwrap().unwrap();
        assert!(line.starts_with(answer), "{command:?}: {line}");
    }
    stream.write_all(&[b'x'; 65_537]).unwrap();
    assert_eq!(lines.next().unwrap().unwrap(), "error: a line has at most 65536 bytes");
    assert_eq!(sim.reach(ASKER), Mark::Bypass);
}

#[test]
fn it_takes_only_a_free_path_and_leaves_it_free() {
    let Some(mut sim) = Sim::running() else { return };
    run(sim.command()).refusal(&["in use"]);
    assert_eq!(sim.reach(ASKER), Mark::Bypass);
    sim.stop(Signal::SIGTERM);
    assert!(!sim.socket().exists());

    fs::write(sim.socket(), "kept").unwrap();
    run(sim.command()).refusal(&["not a socket"]);
    assert_eq!(fs::read_to_string(sim.socket()).unwrap(), "kept");

    let mut command = sim.command();
    command.arg("--fast");
    run(command).failure(2, &["Usage"]);
}

#[test]
fn taps_that_cannot_be_made_are_refused_by_name() {
    let Some((switch, sim)) = Switch::stopped(Hook::Tc, 1).zip(Sim::stopped()) else { return };
    let start = |options: &str| {
        let mut command = sim.command();
        command.args(options.split_whitespace());
        switch.bed.switch().run(|| anyhow::Ok(run(command))).unwrap()
    };
    start("--port a:p1").refusal(&["tap p1", "has that name"]);
    start("--port a:a").refusal(&["tap a", "has that name"]);
    start("--port a:b%d").refusal(&["tap b%d", "no %"]);
    start("--port a").failure(2, &["HOST:WIRE"]);
    start(&"--port a:b ".repeat(17)).failure(2, &["16 ports"]);
    assert!(!sim.socket().exists() && switch.bed.switch().link("a").is_err());
}
