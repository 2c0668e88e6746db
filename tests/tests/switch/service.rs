//! The agent as the package runs it.

use std::{
    fs,
    os::unix::{fs::chown, net::UnixDatagram},
    path::Path,
};

use xorfib_testbed::{Agent, CONTROL_SOCKET, Frame, Signal, host_mac, patience};
use xorfib_tests::{Hook, OTHER_USER, Switch, mac};

use crate::support::{config, group_on};

const UNIT: &str = include_str!("../../../packaging/fibd@.service");
const EXAMPLE: &str = include_str!("../../../packaging/xf0.toml");

fn has_only_the_units_capabilities(status: &str) -> bool {
    let names = UNIT.lines().find_map(|line| line.strip_prefix("CapabilityBoundingSet=")).unwrap();
    let held = status.lines().find_map(|line| line.strip_prefix("CapEff:\t")).unwrap();
    u64::from_str_radix(held, 16).unwrap().count_ones() as usize == names.split(' ').count()
}

#[test]
fn the_units_capabilities_are_enough_for_any_user_and_readiness_means_forwarding() {
    for (hook, user) in [(Hook::Xdp, 0), (Hook::Xdp, OTHER_USER), (Hook::Tc, OTHER_USER)] {
        let Some(mut switch) = Switch::stopped(hook, 3) else { return };
        switch.lan.bed.run_agents_as(user).unwrap();
        let notices = UnixDatagram::bind(switch.bed.path("notices")).unwrap();
        chown(switch.bed.path("notices"), Some(user), None).unwrap();
        notices.set_read_timeout(Some(patience())).unwrap();
        for _restart in 0..2 {
            let mut command = switch.bed.fibd().unwrap();
            command.env("NOTIFY_SOCKET", Path::new(CONTROL_SOCKET).with_file_name("notices"));
            command.args(switch.port_options().split(' ')).args(["--host-interface", "own"]);
            let mut agent = Agent::spawn(&switch.bed, command).unwrap();
            let mut notice = [0; 7];
            assert!(notices.recv(&mut notice).is_ok(), "{}", agent.log());
            assert_eq!(&notice, b"READY=1");
            let status =
                fs::read_to_string(format!("/proc/{}/status", agent.process.id())).unwrap();
            assert!(has_only_the_units_capabilities(&status), "{status}");
            assert!(status.contains(&format!("Uid:\t{user}\t{user}")), "{status}");
            assert_eq!(switch.reach(1, mac(2, 0)), [2, 3]);
            switch.load(group_on(1, 5000, 2));
            switch.learn_hosts();
            switch.ctl("verify").success();
            assert!(agent.process.stop(Signal::SIGTERM).unwrap().success());
        }
        switch.fibd("--teardown").success();
        assert_eq!(switch.reach(1, host_mac(2)), [0; 0]);
    }
}

#[test]
fn the_example_configuration_works_as_it_is_and_uncommented() {
    let Some(switch) = Switch::stopped(Hook::Tc, 2) else { return };
    switch.start(&config(&switch, EXAMPLE));
    assert_eq!(switch.status("ports"), 0);
    switch.stop(Signal::SIGTERM);
    let lines = EXAMPLE
        .lines()
        .map(|line| line.strip_prefix('#').filter(|rest| !rest.starts_with(' ')).unwrap_or(line));
    let text = lines.collect::<Vec<_>>().join("\n").replace("eth1", "p1").replace("tap0", "p2");
    switch.start(&config(&switch, &text));
    let frame = Frame::new(mac(1, 0), host_mac(1));
    assert_eq!(switch.sweep(1, [frame.tag(10), frame.tag(20)]), [&[2][..], &[]]);
}

#[test]
fn tracing_logs_each_frame_under_both_hooks() {
    xorfib_tests::on_both_hooks(2, "--trace", |switch| {
        switch.reach(1, mac(7, 7));
        let line = format!("{:<3} port 0 {} > {}", switch.hook.name(), host_mac(1), mac(7, 7));
        xorfib_tests::eventually(true, || switch.log().contains(&line));
    });
}
