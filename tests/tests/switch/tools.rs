//! `fibctl demo` and `fibctl doctor`.

use std::{
    fs,
    io::{BufRead, BufReader},
    os::unix::process::CommandExt,
    path::Path,
    process::{Command, Stdio},
};

use xorfib_testbed::{BIN_DIR_VARIABLE, Process, Signal, program};
use xorfib_tests::{Hook, Switch, eventually, mac, on_one_hook, run, run_with_input};

use crate::support::kernel::attach_foreign_xdp;

/// `fibctl` beside the bed's ports, with no options of the bed's.
fn fibctl(switch: &Switch, words: &str) -> Command {
    let mut command = switch.bed.command(program("fibctl").unwrap());
    command.args(words.split_whitespace());
    command
}

#[test]
fn the_demo_delivers_to_every_generated_address() {
    let Some(switch) = Switch::stopped(Hook::Tc, 0) else { return };
    let account = run(fibctl(&switch, "-j demo")).json();
    let number = |field: &str| account[field].as_u64().unwrap();
    assert_eq!(["entries", "delivered", "misdelivered"].map(number), [100_000, 100_000, 0]);
    assert_eq!(number("flooded"), number("strangers"));
    assert!(number("table_bytes") < number("bpf_hash_bytes"));
    assert_eq!(switch.bed.switch().netlink().unwrap().links().unwrap().len(), 1);
}

/// The first addresses are those of the demo's own hosts.
#[test]
fn the_demo_delivers_each_entry_of_a_file_in_its_vlan() {
    let Some(switch) = Switch::stopped(Hook::Tc, 0) else { return };
    let row = |index: usize| {
        let vlan = [1, 7, 4094][index % 3];
        format!("{} dev Gi1/{} vlan {vlan} dynamic\n", mac(0, 1 + index / 3), index % 5)
    };
    let table: String = (0..300).map(row).collect();
    let account = run_with_input(fibctl(&switch, "demo -"), table.as_bytes()).success();
    assert!(account.contains("300 of 300") && account.contains("3 VLANs"), "{account}");
    run_with_input(fibctl(&switch, "demo -"), b"").refusal(&["no unicast entry"]);
    run(fibctl(&switch, "demo /nowhere/table")).refusal(&["/nowhere/table"]);
}

#[test]
fn an_interrupted_demo_leaves_no_agent() {
    let Some(switch) = Switch::stopped(Hook::Tc, 0) else { return };
    let mut command = fibctl(&switch, "demo");
    command.stdout(Stdio::piped());
    let mut demo = Process::spawn(command).unwrap();
    let mut output = BufReader::new(demo.stdout().unwrap());
    output.read_line(&mut String::new()).unwrap();
    let name = |process: &Path| fs::read_to_string(process.join("stat")).unwrap_or_default();
    let is_child =
        |stat: String| stat.contains("(fibd)") && stat.contains(&format!(" {} ", demo.id()));
    let mut processes = fs::read_dir("/proc").unwrap().flatten().map(|entry| entry.path());
    let agent = processes.find(|process| is_child(name(process))).unwrap();
    // Not SIGINT, which a shell has its background jobs ignore.
    assert!(!demo.stop(Signal::SIGTERM).unwrap().success());
    // A zombie has no program.
    eventually(false, || agent.join("exe").exists());
}

#[test]
fn installed_copies_find_each_other_and_ask_for_privileges() {
    let Some(switch) = Switch::stopped(Hook::Tc, 0) else { return };
    const NOBODY: u32 = 65534;
    let folder = tempfile::tempdir().unwrap();
    fs::set_permissions(&folder, fs::metadata("/").unwrap().permissions()).unwrap();
    let install = |name| {
        // Copied here, the file would be open for writing in other tests' children, and not run.
        let mut copy = Command::new("install");
        copy.arg(program(name).unwrap()).arg(folder.path());
        run(copy).success();
    };
    let installed = |word| {
        let mut command = Command::new(folder.path().join("fibctl"));
        command.arg(word).env_remove(BIN_DIR_VARIABLE).env("PATH", "/nowhere");
        command
    };
    let within = |command| switch.bed.switch().run(|| anyhow::Ok(run(command))).unwrap();
    install("fibctl");
    within(installed("demo")).refusal(&["cannot find fibd"]);
    install("fibd");
    within(installed("doctor")).success();
    for (word, cause) in [("demo", "sudo"), ("doctor", "privileges")] {
        let mut command = installed(word);
        command.uid(NOBODY).gid(NOBODY);
        within(command).refusal(&[cause]);
    }
}

#[test]
fn the_doctor_gives_each_interface_a_verdict_and_a_remedy() {
    on_one_hook(Hook::Xdp, 1, "", |switch| {
        for _ in 2..=5 {
            switch.lan.bed.add_host(Hook::Tc.offloads()).unwrap();
        }
        switch.bed.bridge([2]).unwrap();
        let _foreign = attach_foreign_xdp(switch.bed.switch(), "p3");
        switch.ip("link set p4 down");
        switch.ip("address add 192.0.2.1/24 dev p5");
        let all = run(fibctl(switch, "-j doctor")).json();
        assert!(all["kernel"].as_array().unwrap().iter().any(|check| check["name"] == "trial"));
        for (name, verdict, words) in [
            ("lo", "fault", "loopback"),
            ("p1", "ok", "a port of a xorfib switch"),
            ("p2", "fault", "ip link set dev p2 nomaster"),
            ("p3", "fault", "ip link set dev p3 xdp off"),
            ("p4", "warning", "ip link set dev p4 up"),
            ("p5", "warning", "--host-interface"),
        ] {
            let mut reports = all["interfaces"].as_array().unwrap().iter();
            let report = reports.find(|report| report["name"] == name).unwrap();
            assert_eq!(report["verdict"], verdict, "{report}");
            assert_eq!(report["hook"] == "tc", verdict != "fault", "{report}");
            assert!(report["findings"].to_string().contains(words), "{report}");
        }
        assert!(run(fibctl(switch, "doctor p4")).success().contains("tc hook"));
        run(fibctl(switch, "doctor p1 p2 p9")).refusal(&["p2, p9"]);
    });
}
