//! A NIC that is absent, slow, reset or too small never holds up the kernel, and catches up.

use xorfib_nic::sim::Mark;
use xorfib_testbed::{Signal, host_mac};
use xorfib_tests::{Hook, Switch, eventually, mac, on_one_hook};

use crate::support::{Sim, await_problem, await_sync, forward_to, nic_status, with_nic};

/// The kernel learns, takes commands and forwards, and `verify` does not hide the NIC's state.
fn goes_on_without_the_nic(switch: &Switch, group: u8) {
    switch.learn_hosts();
    switch.load((0..3000).map(|index| (mac(group, index), 3)));
    assert_eq!(switch.reach(1, host_mac(2)), [2]);
    assert_eq!(switch.reach(1, mac(group, 7)), [3]);
    assert_eq!(nic_status(switch)["in_sync"], false);
    let answer = switch.json(&format!("get {}", mac(group, 7)));
    assert!(answer["datapath"] == "p3" && answer["fpga"].is_null(), "{answer}");
    let verdict = switch.ctl("verify");
    assert_eq!(verdict.code, Some(1));
    assert!((verdict.stdout + &verdict.stderr).contains("FPGA"));
}

fn catches_up(switch: &Switch, sim: &Sim, group: u8) {
    await_sync(switch);
    assert_eq!(sim.reach(mac(group, 7)), forward_to(3));
    switch.ctl("verify").success();
}

#[test]
fn an_absent_nic_is_loaded_whenever_it_comes() {
    let Some(mut sim) = Sim::stopped() else { return };
    on_one_hook(Hook::Tc, 3, &format!("--fpga {}", sim.target()), |switch| {
        for group in [1, 2] {
            await_problem(switch, "cannot reach the NIC");
            goes_on_without_the_nic(switch, group);
            sim.start();
            catches_up(switch, &sim, group);
            sim.stop(Signal::SIGKILL);
        }
        sim.start();
        await_sync(switch);
    });
}

#[test]
fn a_slow_nic_falls_behind_and_catches_up() {
    with_nic("", |switch, sim| {
        sim.signal(Signal::SIGSTOP);
        switch.change(&format!("add {} dev p3", mac(1, 7)));
        assert_eq!(switch.reach(1, mac(1, 7)), [3]);
        assert_eq!(nic_status(switch)["in_sync"], false);
        sim.signal(Signal::SIGCONT);
        catches_up(switch, sim, 1);
    });
}

#[test]
fn a_hung_nic_is_given_up_and_found_again() {
    with_nic("", |switch, sim| {
        sim.signal(Signal::SIGSTOP);
        await_problem(switch, "does not answer");
        goes_on_without_the_nic(switch, 1);
        sim.signal(Signal::SIGCONT);
        catches_up(switch, sim, 1);
    });
}

#[test]
fn a_reset_nic_is_loaded_again() {
    with_nic("", |switch, sim| {
        switch.change(&format!("add {} dev p3", mac(1, 7)));
        await_sync(switch);
        let loads = nic_status(switch)["loads"].as_u64().unwrap();
        switch.signal(Signal::SIGSTOP);
        sim.client().reset().unwrap();
        assert_eq!(sim.reach(mac(1, 7)), Mark::Bypass);
        switch.signal(Signal::SIGCONT);
        eventually(loads + 1, || nic_status(switch)["loads"].as_u64().unwrap());
        catches_up(switch, sim, 1);
    });
}

#[test]
fn a_table_that_outgrows_the_nic_puts_it_into_bypass_until_it_shrinks() {
    with_nic("--cells-per-key 16", |switch, sim| {
        eventually(true, || switch.log().contains("--capacity 24000 --max-entries 24000"));
        switch.load((0..30_000).map(|index| (mac(2, index), 2)));
        let problem = await_problem(switch, "too large for the NIC");
        let advice =
            "DEPTH is 131072; start fibd with --cell-bits 32 --capacity 24000 --max-entries 24000";
        assert!(problem.contains(advice), "{problem}");
        assert!(switch.ctl("status").success().contains(&problem));
        assert_eq!(sim.reach(mac(2, 0)), Mark::Bypass);
        goes_on_without_the_nic(switch, 1);

        switch.change("flush dev p2 all");
        catches_up(switch, sim, 1);
    });
}

#[test]
fn a_table_can_be_kept_within_the_nic() {
    with_nic("--cells-per-key 16 --capacity 24000 --max-entries 24000", |switch, sim| {
        switch.load((0..24_000).map(|index| (mac(1, index), 3)));
        catches_up(switch, sim, 1);
    });
}

#[test]
fn a_stopped_agent_leaves_the_nic_in_bypass_and_the_next_takes_it_over() {
    with_nic("", |switch, sim| {
        switch.change(&format!("add {} dev p3", mac(1, 7)));
        let options = format!("{} --fpga {}", switch.port_options(), sim.target());
        for signal in [Signal::SIGKILL, Signal::SIGTERM] {
            catches_up(switch, sim, 1);
            switch.stop(signal);
            // After a kill it serves until its lease runs out.
            let wanted = if signal == Signal::SIGKILL { forward_to(3) } else { Mark::Bypass };
            assert_eq!(sim.reach(mac(1, 7)), wanted);
            switch.start(&options);
        }
        catches_up(switch, sim, 1);
    });
}

#[test]
fn ports_that_cannot_be_the_cards_are_refused_at_the_start() {
    let Some((switch, sim)) = Switch::stopped(Hook::Tc, 0).zip(Sim::stopped()) else { return };
    let start = |ports: &str| switch.fibd(&format!("--fpga {} {ports}", sim.target()));
    for ports in ["--fpga-port a=0 --fpga-port b=0", "--fpga-port a=0 --fpga-port a=1"] {
        start(ports).refusal(&["a=0 and", "one interface"]);
    }
    for port in ["a", "a=", "=1", "a=-1", "a=1536"] {
        start(&format!("--fpga-port {port}")).failure(2, &["IF=N"]);
    }
    switch.fibd("--fpga-port a=0").refusal(&["only with --fpga"]);
}

#[test]
fn a_second_agent_is_kept_out() {
    with_nic("", |first, sim| {
        let second = Switch::stopped(Hook::Tc, 1).unwrap();
        second.start(&format!("{} --fpga {}", second.port_options(), sim.target()));
        await_problem(&second, "another agent");
        assert_eq!(nic_status(first)["loads"], 1);
    });
}
