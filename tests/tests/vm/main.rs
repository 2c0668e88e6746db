//! What only the machine of `scripts/test-vm` has: clsact without tcx, VLAN devices, a bridge that
//! filters VLANs, legacy ebtables, NICs with a real driver, and the FPGA as a PCI device.

mod bridge;
mod card;
mod clsact;
mod mst;
mod nics;
mod sharing;
mod vlans;

use std::{
    os::fd::{AsFd, AsRawFd},
    process,
};

use xorfib_testbed::Namespace;

/// What `ip` takes after `netns`.
fn path_of(namespace: &Namespace) -> String {
    format!("/proc/{}/fd/{}", process::id(), namespace.as_fd().as_raw_fd())
}
