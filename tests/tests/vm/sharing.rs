//! Other software on a switch's own ports, where that needs VLAN devices or an old kernel.

use xorfib_layout::Mac;
use xorfib_testbed::{Frame, Namespace, PIN_DIR, Process, Signal, host_mac, program};
use xorfib_tests::{Hook, Switch, eventually, on_both_hooks, on_one_hook, run};

#[test]
fn a_ports_vlan_device_gets_its_frames_in_any_namespace() {
    on_both_hooks(2, "", |switch| {
        // A namespace is found by its processes.
        let container = Namespace::new().unwrap();
        let mut command = container.command("sleep");
        command.arg("600");
        let process = Process::spawn(command).unwrap();
        switch.ip(&format!("link add link p1 name ten netns {} type vlan id 10", process.id()));
        let device = switch.lan.bed.adopt(container, "ten");
        switch.host_ip(device, "link set ten up");
        let tagged = |vid| Frame::new(Mac::BROADCAST, host_mac(1)).tag(vid);
        eventually([device], || switch.send(1, tagged(10)));
        assert_eq!(switch.send(1, tagged(11)), [2]);
        assert!(switch.notes("p1").contains("VLAN device ten"));

        switch.host_ip(device, "link del ten");
        eventually(false, || switch.notes("p1").contains("VLAN device"));
        assert_eq!(switch.port("p1")["hook"], switch.hook.name());
    });
}

/// As the CNI bandwidth plugin and libvirt set one up.
#[test]
fn a_rate_limit_that_comes_before_the_port_works_and_stays() {
    let Some(switch) = Switch::stopped(Hook::Tc, 2) else { return };
    switch.run("tc qdisc add dev p1 ingress");
    switch.start("--port p1 --port p2");
    assert_eq!(switch.reach(1, Mac::BROADCAST), [2]);
    switch.run("tc filter add dev p1 parent ffff: pref 50000 matchall action drop");
    eventually([0; 0], || switch.reach(1, Mac::BROADCAST));
    assert_eq!(switch.reach(2, Mac::BROADCAST), [1]);
    switch.change("port del p1");
    assert!(switch.run("tc filter show dev p1 parent ffff:").contains("matchall"));
}

#[test]
fn an_agent_in_another_namespace_cannot_take_the_pins() {
    on_one_hook(Hook::Tc, 2, "", |switch| {
        switch.stop(Signal::SIGKILL);
        let mut stranger = switch.bed.command("unshare");
        stranger.arg("--net").arg(program("fibd").unwrap());
        stranger.args(["--teardown", "--pin-dir", PIN_DIR]);
        run(stranger).refusal(&["another network namespace"]);
        assert_eq!(switch.reach(1, Mac::BROADCAST), [2]);
    });
}
