//! What `fibctl` accepts, and what it refuses.

use std::process::Stdio;

use serde_json::json;
use xorfib_testbed::{Signal, host_mac};
use xorfib_tests::{Entry, Hook, lines, mac, on_one_hook, run};

use crate::support::{fixed, group_on, learned};

const A: &str = "02:aa:00:00:00:08";
const B: &str = "02:aa:00:00:00:09";

#[test]
fn an_entry_is_added_replaced_and_deleted() {
    on_one_hook(Hook::Tc, 3, "", |switch| {
        let address = A.parse().unwrap();
        switch.change(&format!("add {A} dev p2"));
        assert_eq!(switch.ctl("show").success(), format!("{A} dev p2 static\n"));
        assert_eq!(switch.json("show"), json!([{ "mac": A, "ifname": "p2", "state": "static" }]));
        switch.change(&format!("replace {A} dev p3 dynamic"));
        assert_eq!(switch.entries(""), [learned(address, 3)].into());
        assert_eq!(switch.json(&format!("get {A}"))["datapath"], "p3");
        switch.change(&format!("add {A} dev p2"));
        assert_eq!(switch.reach(1, address), [2]);
        switch.change(&format!("del {A} dev p2"));
        switch.ctl(&format!("get {A}")).refusal(&[A]);
    });
}

#[test]
fn every_spelling_of_an_address_names_one_entry() {
    on_one_hook(Hook::Tc, 2, "", |switch| {
        let dashed = ["02-AA-00-00-00-08", "02aa-0000-0008", "02aa00-000008"];
        for spelling in ["2:AA:0:0:0:8", "02aa.0000.0008", "02aa00000008"].iter().chain(&dashed) {
            switch.change(&format!("add {spelling} dev p1"));
            assert_eq!(switch.json(&format!("get {spelling}"))["mac"], A);
            switch.change(&format!("del {A}"));
        }
    });
}

#[test]
fn bad_input_is_named_and_changes_nothing() {
    on_one_hook(Hook::Tc, 2, "--vlan-aware", |switch| {
        switch.change(&format!("add {A} dev p1 vlan 1"));
        let state = || ["show", "vlan show", "port show"].map(|words| switch.json(words));
        let before = state();
        let refused = [
            (format!("add {A} dev p2 vlan 1"), A),
            (format!("add {B} dev p9 vlan 1"), "p9"),
            (format!("add {B} dev lo vlan 1"), "lo"),
            (format!("add {B} dev p1 vlan 77"), "77"),
            (format!("del {B} vlan 1"), B),
            (format!("del {A} dev p2 vlan 1"), A),
            ("show dev p9".into(), "p9"),
            ("flush dev p9 all".into(), "p9"),
            ("import /nowhere/table".into(), "/nowhere/table"),
            ("port add p9".into(), "p9"),
            ("port add lo".into(), "loopback"),
            ("port del p9".into(), "p9"),
            ("port set p9 flood off".into(), "p9"),
            ("vlan add dev p9 vid 5".into(), "p9"),
        ];
        for (words, cause) in refused {
            switch.ctl(&words).refusal(&[cause]);
        }
        // A bad value may be seen as wrong usage, or be refused.
        let bad_values = [
            ("add 02:aa:00:00:08 dev p1".into(), "02:aa:00:00:08"),
            ("add 02:aa:00:00:00:0g dev p1".into(), "02:aa:00:00:00:0g"),
            ("add 01:00:5e:00:00:01 dev p1 vlan 1".into(), "multicast"),
            ("add 00:00:00:00:00:00 dev p1 vlan 1".into(), "00:00:00:00:00:00"),
            (format!("add {B} dev p1 vlan 4095"), "4095"),
            (format!("add {B} dev p1 vlan 65537"), "65537"),
            ("vlan add dev p1 vid 0".into(), "0"),
            ("vlan add dev p1 vid 4090-4095".into(), "4095"),
            ("vlan add dev p1 vid 30-20".into(), "30-20"),
            ("vlan add dev p1 vid 20-30 pvid".into(), "pvid"),
            ("port set p1 flood off learning perhaps".into(), "perhaps"),
            ("port set p1 max-learned many".into(), "many"),
        ];
        for (words, cause) in bad_values {
            let outcome = switch.ctl(&words);
            outcome.failure(if outcome.code == Some(2) { 2 } else { 1 }, &[cause]);
        }
        for words in ["", "frobnicate", "add", &format!("add {B}"), "show dev", "flush everything"]
        {
            switch.ctl(words).failure(2, &[]);
        }
        assert_eq!(state(), before);
    });
}

#[test]
fn vlans_are_refused_where_the_switch_has_none() {
    on_one_hook(Hook::Tc, 2, "", |switch| {
        switch.ctl(&format!("add {A} dev p1 vlan 10")).refusal(&["vlan-aware"]);
        switch.ctl("vlan add dev p1 vid 10").refusal(&["vlan-aware"]);
        switch.import(&format!("{A} dev p1 vlan 10\n"), "").refusal(&["line 1", "--ignore-vlans"]);
        assert_eq!(switch.entries(""), [].into());
    });
}

#[test]
fn with_no_agent_a_command_says_so_and_convert_still_works() {
    on_one_hook(Hook::Tc, 2, "", |switch| {
        // The first leaves its socket behind.
        for signal in [Signal::SIGKILL, Signal::SIGTERM] {
            switch.stop(signal);
            switch.ctl("status").refusal(&["fibd", xorfib_testbed::CONTROL_SOCKET]);
            let row = b"02AA.0000.0008 dev p1 static\n";
            let converted = xorfib_tests::run_with_input(switch.ctl_command("convert -"), row);
            assert_eq!(converted.success(), format!("{A} dev p1 static\n"));
            switch.start(&switch.port_options());
        }
    });
}

#[test]
fn an_import_with_one_bad_row_imports_none() {
    on_one_hook(Hook::Tc, 3, "", |switch| {
        switch.load([(mac(1, 0), 3)]);
        let good = lines(group_on(1, 5000, 2));
        for (row, cause) in [("02:zz:00:00:00:01 dev p2", "5001"), (&format!("{A} dev p9"), "p9")] {
            switch.import(&format!("{good}{row}\n"), "").refusal(&[cause]);
            assert_eq!(switch.entries(""), [fixed(mac(1, 0), 3)].into());
        }
        assert_eq!(switch.reach(2, mac(1, 0)), [3]);
        assert_eq!(switch.reach(2, mac(1, 1)), [1, 3]);
    });
}

#[test]
fn what_show_prints_import_reads() {
    on_one_hook(Hook::Tc, 3, "--vlan-aware", |switch| {
        switch.change("vlan add dev p2 vid 10");
        switch.change(&format!("add {A} dev p2 vlan 10"));
        switch.learn(3, host_mac(3));
        let before = switch.entries("");
        assert_eq!((switch.entries("static").len(), switch.entries("vlan 1").len()), (1, 1));
        for words in ["show", "-j show"] {
            let text = switch.ctl(words).success();
            switch.change("flush all");
            switch.import(&text, "").success();
            assert_eq!(switch.entries(""), before);
        }
    });
}

#[test]
fn a_cisco_table_is_mapped_and_its_skipped_rows_are_counted() {
    let table = "\
  vlan   mac address     type    learn     age              ports
------+----------------+--------+-----+----------+--------------------------
*   10  02aa.0000.0008   dynamic  Yes          5   Gi1/1
*   20  02aa.0000.0008   dynamic  Yes         15   Te2/4
*   10  3333.0000.000d    static  Yes          -   Gi1/1,Te2/4
*   20  02aa.0000.0001    static  No           -   Router
";
    on_one_hook(Hook::Tc, 2, "--vlan-aware", |switch| {
        switch.change("vlan add dev p1 vid 10");
        switch.change("vlan add dev p2 vid 20");
        switch.import(table, "--map Gi1/1=p1").refusal(&["Te2/4"]);
        let outcome = switch.import(table, "--map Gi1/1=p1 --map Te2/4=p2 --map Gi9/9=p1");
        let counted = ["1 multicast", "1 pseudo-port"].map(|words| outcome.stderr.contains(words));
        assert_eq!((outcome.code, counted), (Some(0), [true; 2]), "{outcome:?}");
        let entry = |host, vlan| Entry { vlan: Some(vlan), ..learned(A.parse().unwrap(), host) };
        assert_eq!(switch.entries(""), [entry(1, 10), entry(2, 20)].into());
    });
}

#[test]
fn a_reader_that_leaves_early_causes_no_complaint() {
    on_one_hook(Hook::Tc, 2, "", |switch| {
        switch.load(group_on(1, 20_000, 2));
        for words in ["show", "-j show"] {
            let mut show = switch.ctl_command(words);
            let mut show = show.stdout(Stdio::piped()).stderr(Stdio::piped()).spawn().unwrap();
            drop(show.stdout.take());
            assert_eq!(String::from_utf8_lossy(&show.wait_with_output().unwrap().stderr), "");
        }
        run(switch.ctl_command("status")).success();
    });
}
