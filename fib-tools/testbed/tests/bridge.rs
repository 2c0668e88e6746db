//! The bed's own instruments, checked on a Linux bridge.

use std::{
    env, fs,
    io::{self, Write},
    net::Ipv4Addr,
    path::Path,
    thread,
};

use xorfib_layout::Mac;
use xorfib_testbed::{Arrival, Bed, Frame, Namespace, Offloads, Process, host_mac, with_tag};

/// Runs `test` on three bridged hosts, once with each kind of offloads.
fn on_a_bridge(test: fn(&Bed)) {
    if let Err(error) = Namespace::new() {
        assert!(env::var("CI").as_deref() != Ok("true"), "{error:#}");
        // Not `eprintln!`, which the test harness would hide.
        return io::stderr().write_all(b"skipped: needs root\n").unwrap();
    }
    for offloads in [Offloads::Default, Offloads::ForXdp] {
        let bed = Bed::with_hosts(3, offloads).unwrap();
        bed.bridge(bed.hosts()).unwrap();
        test(&bed);
    }
}

#[test]
fn a_long_sweep_finds_every_copy() {
    on_a_bridge(|bed| {
        let frame = Frame::new(Mac::BROADCAST, host_mac(1));
        let frames: Vec<_> = (0..20_000).map(|_| frame.build()).collect();
        for (sent, copies) in frames.iter().zip(bed.sweep(1, &frames).unwrap()) {
            assert_eq!(copies, [2, 3].map(|host| Arrival { host, bytes: sent.clone() }));
        }
    });
}

#[test]
fn tags_are_put_back() {
    on_a_bridge(|bed| {
        let frame = Frame::new(Mac::BROADCAST, host_mac(1));
        let stacked = with_tag(&frame.tag(5).build(), 0x88a8, 6);
        let frames = [frame.tag(0).build(), frame.tag(0xe00a).length(1514).build(), stacked];
        for (sent, copies) in frames.iter().zip(bed.sweep(1, &frames).unwrap()) {
            assert_eq!(&copies[0].bytes, sent);
        }
    });
}

#[test]
fn hosts_ping() {
    on_a_bridge(|bed| {
        let address = |host| Ipv4Addr::new(192, 0, 2, host as u8);
        bed.hosts().for_each(|host| bed.host(host).add_address(address(host).into(), 24).unwrap());
        bed.host(1).ping(address(3)).unwrap();
    });
}

#[test]
fn commands_see_the_beds_files_and_the_machine_does_not() {
    on_a_bridge(|bed| {
        let inside = xorfib_testbed::STATE_DIR;
        assert!(bed.command("mkdir").arg(inside).status().unwrap().success());
        assert!(fs::metadata(bed.path(inside)).unwrap().is_dir());
        assert!(!Path::new(inside).exists());
    });
}

#[test]
fn a_process_outlives_the_thread_that_started_it_but_not_its_handle() {
    on_a_bridge(|bed| {
        let mut command = bed.command("sleep");
        command.arg("60");
        let mut process = thread::spawn(|| Process::spawn(command)).join().unwrap().unwrap();
        thread::sleep(std::time::Duration::from_millis(50));
        assert_eq!(process.ended().unwrap(), None);
        let entry = format!("/proc/{}", process.id());
        drop(process);
        assert!(!Path::new(&entry).exists());
    });
}
