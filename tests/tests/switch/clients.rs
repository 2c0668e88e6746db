//! The control socket, with clients that are slow, stuck or wrong.

use std::{
    fs,
    io::{BufRead, BufReader, Read, Write},
    os::unix::{fs::PermissionsExt, net::UnixStream},
    process::Stdio,
};

use xorfib_testbed::{CONTROL_SOCKET, Process, patience, slowness, wait_for};
use xorfib_tests::{Hook, Switch, eventually, mac, on_one_hook};

use crate::support::{group_on, monitor};

fn connect(switch: &Switch) -> UnixStream {
    let stream = UnixStream::connect(switch.bed.path(CONTROL_SOCKET)).unwrap();
    stream.set_write_timeout(Some(patience())).unwrap();
    stream
}

/// The most memory that the agent has held, in megabytes.
fn peak_megabytes(switch: &Switch) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", switch.pid())).unwrap();
    let line = status.lines().find(|line| line.starts_with("VmHWM")).unwrap();
    line.split_whitespace().nth(1).unwrap().parse::<u64>().unwrap() >> 10
}

#[test]
fn only_the_owner_and_the_group_may_use_the_socket() {
    on_one_hook(Hook::Tc, 1, "", |switch| {
        let mode = fs::metadata(switch.bed.path(CONTROL_SOCKET)).unwrap().permissions().mode();
        assert_eq!(mode & 0o666, 0o660);
    });
}

#[test]
fn clients_that_hang_hold_nobody_up() {
    on_one_hook(Hook::Tc, 3, "", |switch| {
        let mut stuck: Vec<_> = (0..400).map(|_| connect(switch)).collect();
        stuck.iter_mut().step_by(2).for_each(|stream| _ = stream.write_all(b"{"));
        let mut import = switch.ctl_command("import -");
        import.stdin(Stdio::piped());
        let _waiting_for_input = Process::spawn(import).unwrap();
        switch.load([(mac(1, 0), 2)]);
        switch.learn_hosts();
    });
}

#[test]
fn an_endless_or_garbled_request_is_cut_off() {
    on_one_hook(Hook::Tc, 3, "", |switch| {
        let before = peak_megabytes(switch);
        let mut noise = vec![0; 1 << 20];
        fastrand::Rng::with_seed(1).fill(&mut noise);
        for megabyte in [noise, vec![b'['; 1 << 20], vec![0xff; 1 << 20]] {
            let mut stream = connect(switch);
            assert!((0..256).any(|_| stream.write_all(&megabyte).is_err()));
        }
        assert!(peak_megabytes(switch) < before + 64);
        assert_eq!(switch.entries(""), [].into());
        switch.learn_hosts();
    });
}

#[test]
fn a_monitor_that_does_not_read_is_told_what_it_missed() {
    const ENTRIES: usize = 50_000;
    const ROUNDS: usize = 6;
    on_one_hook(Hook::Tc, 3, "", |switch| {
        let messages = switch.bed.path("messages");
        let mut command = switch.ctl_command("monitor");
        command.stdout(Stdio::piped()).stderr(fs::File::create(&messages).unwrap());
        let mut slow = Process::spawn(command).unwrap();
        // By the time that a later one listens, this one very likely does; else it misses a round.
        drop(monitor(switch));
        for round in 0..ROUNDS {
            switch.load(group_on(1, ENTRIES, 2 + round % 2));
        }
        switch.learn_hosts();
        let output = BufReader::new(slow.stdout().unwrap());
        let reader = std::thread::spawn(|| output.lines().count());
        eventually(true, || fs::read_to_string(&messages).unwrap().contains("missed"));
        drop(slow);
        assert!(reader.join().unwrap() < ENTRIES * (ROUNDS - 1));
    });
}

#[test]
fn a_show_of_a_million_entries_stalls_neither_learning_nor_commands() {
    let entries = 1_000_000 / slowness() as usize;
    on_one_hook(Hook::Tc, 3, "", |switch| {
        switch.load(group_on(1, entries, 2));
        let mut command = switch.ctl_command("show static");
        command.stdout(Stdio::piped());
        let mut show = Process::spawn(command).unwrap();
        let mut output = BufReader::new(show.stdout().unwrap());
        output.read_exact(&mut [0]).unwrap();
        // The reader pauses here, with nearly everything still to come.
        switch.learn_hosts();
        switch.change(&format!("add {} dev p3 dynamic", mac(2, 0)));
        assert_eq!(output.lines().count(), entries);
        assert!(wait_for("show to end", || show.ended()).unwrap().success());
    });
}
