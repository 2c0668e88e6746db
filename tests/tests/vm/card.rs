//! The memory-mapped transport, on the RTL that `fpga/pci/card.py` makes a PCI device of.

use std::{fs, path::PathBuf};

use xorfib_testbed::Signal;
use xorfib_tests::{Hook, Switch, eventually, mac};

/// The folder of the first PCI device with this vendor and device ID.
fn pci_device(id: &str) -> PathBuf {
    let mut folders = fs::read_dir("/sys/bus/pci/devices").unwrap().map(|it| it.unwrap().path());
    let has_id = |folder: &PathBuf| fs::read_to_string(folder.join("uevent")).unwrap().contains(id);
    folders.find(has_id).unwrap_or_else(|| panic!("there is no PCI device {id}"))
}

#[test]
fn the_card_is_loaded_and_patched_through_its_bar_and_through_uio() {
    let Some(switch) = Switch::stopped(Hook::Tc, 2) else { return };
    let card = pci_device("PCI_ID=1234:7866");
    fs::write(card.join("enable"), "1").unwrap();
    let drive = |group, device: &str| {
        switch.start(&format!("{} --fpga {device}@0x1100", switch.port_options()));
        eventually(true, || switch.json("status")["fpga"]["in_sync"].take());
        switch.load((0..100).map(|index| (mac(group, index), 1 + index % 2)));
        assert_eq!(switch.json(&format!("get {}", mac(group, 99)))["fpga"], "p2");
        switch.ctl("verify").success();
        switch.stop(Signal::SIGTERM);
    };
    drive(1, &format!("{}/resource2", card.display()));

    // UIO counts only the BARs that exist.
    switch.run("modprobe uio_pci_generic");
    fs::write("/sys/bus/pci/drivers/uio_pci_generic/new_id", "1234 7866").unwrap();
    drive(2, "/dev/uio0:map1");
}

#[test]
fn a_bar_that_a_driver_owns_is_refused_with_the_remedy() {
    let Some(switch) = Switch::stopped(Hook::Tc, 0) else { return };
    // One of this machine's virtio NICs.
    switch.start(&format!("--fpga {}/resource4", pci_device("PCI_ID=1AF4:1000").display()));
    let problem = || switch.json("status")["fpga"]["problem"].to_string();
    eventually(true, || problem().contains("cannot be mapped"));
    assert!(["virtio-pci", "iomem=relaxed"].iter().all(|word| problem().contains(word)));
}
