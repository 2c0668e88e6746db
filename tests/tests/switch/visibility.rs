//! What an operator can see: counters, status, the monitor and the metrics.

use std::net::TcpStream;

use xorfib_layout::Mac;
use xorfib_testbed::{Agent, Frame, Signal, host_mac};
use xorfib_tests::{Hook, METRICS, Switch, eventually, mac, on_both_hooks, on_one_hook};

use crate::support::{NOBODY, counter, monitor};

#[test]
fn each_frame_is_counted_once_and_counts_outlive_the_agent() {
    on_both_hooks(3, "", |switch| {
        switch.load([(mac(1, 1), 1), (mac(1, 2), 2)]);
        switch.reach_all(1, [mac(1, 2); 7]);
        switch.reach_all(1, [mac(1, 1); 2]);
        switch.stop(Signal::SIGKILL);
        switch.reach_all(1, [Mac::BROADCAST, mac(1, 9), mac(1, 9)]);
        switch.start(&switch.port_options());
        let names = ["forwarded", "flooded", "filtered", "sent"];
        assert_eq!(names.map(|name| counter(switch, "p1", name)), [7, 3, 2, 0]);
        assert_eq!(names.map(|name| counter(switch, "p2", name)), [0, 0, 0, 10]);
        assert_eq!(switch.status("forwarded"), 7);
    });
}

#[test]
fn totals_do_not_fall_when_a_port_leaves() {
    on_one_hook(Hook::Tc, 2, "", |switch| {
        switch.load([(mac(1, 2), 2)]);
        switch.reach_all(1, [mac(1, 2); 7]);
        switch.change("port del p1");
        assert_eq!(switch.status("forwarded"), 7);
        switch.change("port add p1");
        assert_eq!([switch.status("forwarded"), counter(switch, "p1", "forwarded")], [7, 0]);
    });
}

#[test]
fn a_port_that_cannot_send_counts_the_loss() {
    on_both_hooks(3, "", |switch| {
        switch.load([(mac(1, 0), 2)]);
        switch.learn(2, host_mac(2));
        let up = switch.port("p2")["state"].clone();
        switch.host_ip(2, "link set eth0 down");
        eventually(true, || switch.port("p2")["state"] != up);
        assert_eq!(switch.reach_all(1, [mac(1, 0); 5]), [NOBODY]);
        assert!(counter(switch, "p2", "send_failed") >= 5);
        assert_eq!(counter(switch, "p3", "send_failed"), 0);
    });
}

/// Native XDP cannot send to a veth whose peer has GRO off.
#[test]
fn frames_that_xdp_cannot_send_are_delivered_or_counted() {
    let Some(switch) = Switch::stopped(Hook::Tc, 2) else { return };
    switch.start("--hook xdp --port p1 --port p2");
    switch.load([(mac(1, 0), 2)]);
    let delivered = switch.sweep(1, [Frame::new(mac(1, 0), host_mac(1)); 5]).concat().len();
    // Before Linux 6.3 the agent cannot tell, and it is the driver that counts them.
    let lost = counter(&switch, "p2", "send_failed") + counter(&switch, "p2", "device");
    assert!(delivered as u64 + lost >= 5);
}

#[test]
fn status_has_what_scripts_rely_on() {
    on_one_hook(Hook::Tc, 2, "", |switch| {
        switch.load([(mac(1, 0), 2), (mac(1, 1), 2)]);
        let numbers = ["entries", "cell_bits", "forwarded"].map(|field| switch.status(field));
        assert_eq!(numbers, [2, 32, 0]);
        assert!(switch.status("table_bytes") > 0);
        let status = switch.json("status");
        assert!(status["rebuilds"].is_u64() && status.get("fpga").unwrap().is_null());
        assert!((1e-12..1e-9).contains(&status["false_hit_rate"].as_f64().unwrap()));
        assert!(switch.ctl("status").success().to_lowercase().contains("entries"));
    });
}

#[test]
fn the_monitor_prints_each_change_at_once_and_in_order() {
    on_one_hook(Hook::Tc, 3, "", |switch| {
        let (_monitor, output) = monitor(switch);
        let address = mac(1, 0);
        switch.learn(2, address);
        switch.learn(3, address);
        switch.change(&format!("replace {address} dev p1"));
        switch.change(&format!("del {address}"));
        let wanted =
            ["@ dev p2 dynamic", "@ dev p3 dynamic", "@ dev p1 static", "Deleted @ dev p1 static"];
        eventually(wanted, || {
            let text = output().replace(&address.to_string(), "@");
            text.lines().filter(|line| line.contains('@')).map(String::from).collect::<Vec<_>>()
        });
    });
}

#[test]
fn the_monitor_ends_with_the_agent() {
    on_one_hook(Hook::Tc, 1, "", |switch| {
        let (mut monitor, _) = monitor(switch);
        switch.stop(Signal::SIGKILL);
        eventually(Some(Some(1)), || monitor.ended().unwrap().map(|status| status.code()));
    });
}

#[test]
fn metrics_follow_the_switch() {
    on_one_hook(Hook::Tc, 3, &format!("--metrics {METRICS}"), |switch| {
        let hang = |_| switch.bed.switch().run(|| TcpStream::connect(METRICS)).unwrap();
        let _hanging: Vec<_> = (0..20).map(hang).collect();
        switch.learn_hosts();
        switch.reach_all(1, [host_mac(2); 4]);
        let samples = switch.metrics();
        let sum = |words: &[&str]| {
            let named = samples.iter().filter(|(name, _)| words.iter().all(|w| name.contains(w)));
            named.map(|(_, value)| *value).reduce(|a, b| a + b)
        };
        println!("{samples:#?}");
        assert_eq!(samples.get("xorfib_entries").copied().or(sum(&["xorfib_entries{"])), Some(3.0));
        assert_eq!(sum(&["forwarded", "\"p1\""]), Some(4.0));
        assert_eq!(sum(&["reports_lost"]), Some(0.0));
        assert_eq!(sum(&["rebuilds"]), Some(switch.status("rebuilds") as f64));
        assert!(sum(&["load"]).unwrap() > 0.0);
        assert!(sum(&["learn", "seconds_count"]).unwrap() >= 3.0);
        assert!(switch.http_get("/other").starts_with("HTTP/1.1 404"));
    });
}

#[test]
fn an_odd_port_name_stays_text_everywhere() {
    const NAME: &str = r#"a"b\c{,}"#;
    on_one_hook(Hook::Tc, 1, &format!("--metrics {METRICS}"), |switch| {
        switch.ip(&format!("link add {NAME} type veth peer name peer"));
        switch.change(&format!("port add {NAME}"));
        switch.change(&format!("add {} dev {NAME}", mac(1, 0)));
        let text = switch.ctl("show").success();
        switch.change("flush all");
        switch.import(&text, "").success();
        assert_eq!(switch.entries("").pop_first().unwrap().port, NAME);
        assert!(switch.metrics().keys().any(|name| name.contains(r#""a\"b\\c{,}""#)));
    });
}

/// The packaged unit starts before any interface has its addresses.
#[test]
fn under_systemd_metrics_wait_for_their_address() {
    let Some(switch) = Switch::stopped(Hook::Tc, 0) else { return };
    let mut command = switch.fibd_command("--metrics 192.0.2.9:9100 --host-interface own");
    command.env("NOTIFY_SOCKET", "/nowhere");
    let mut agent = Agent::spawn(&switch.bed, command).unwrap();
    agent.await_ready(&switch.bed).unwrap();
    eventually(true, || agent.log().contains("no interface has the address of --metrics"));
    switch.ip("address add 192.0.2.9/24 dev own");
    switch.bed.switch().run(|| TcpStream::connect("192.0.2.9:9100")).unwrap();
}

#[test]
fn control_and_direction_characters_in_a_label_are_spelled_out() {
    const NAME: &str = "a\x1b[m\u{202e}b";
    on_one_hook(Hook::Tc, 1, &format!("--metrics {METRICS}"), |switch| {
        switch.ip(&format!("link add {NAME} type veth peer name peer"));
        switch.change(&format!("port add {NAME}"));
        for text in
            [switch.http_get("/metrics").replace(r"\\", r"\"), switch.ctl("port show").success()]
        {
            assert!(text.contains(r"a\u{1b}[m\u{202e}b"), "{text}");
            assert!(!text.contains(['\x1b', '\u{202e}']), "{text:?}");
        }
    });
}
