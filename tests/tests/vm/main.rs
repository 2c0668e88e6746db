//! What only the machine of `scripts/test-vm` has: clsact without tcx, VLAN devices, a bridge that
//! filters VLANs, and NICs with a real driver.

mod nics;
mod sharing;
mod vlans;

use xorfib_testbed::{Signal, host_mac};
use xorfib_tests::{Hook, on_one_hook};

#[test]
fn a_clsact_filter_outlives_the_agent_and_goes_at_teardown() {
    on_one_hook(Hook::Tc, 3, "", |switch| {
        let has_filter = || switch.run("tc filter show dev p1 ingress").contains("xorfib_tc");
        switch.learn_hosts();
        switch.stop(Signal::SIGKILL);
        assert!(has_filter());
        assert_eq!(switch.reach(1, host_mac(2)), [2]);
        switch.fibd("--teardown").success();
        assert!(!has_filter());
        assert_eq!(switch.reach(1, host_mac(2)), [0; 0]);
    });
}
