//! What the NIC tells its driver of the sources that it sees. The core's own tests show how such
//! reports keep entries from ageing.

use std::sync::mpsc;

use xorfib::{Config, Table};
use xorfib_layout::{Code, Key, PortId};
use xorfib_nic::{CardPort, Event, Mirror, PortState, sim::Mark};
use xorfib_testbed::Frame;
use xorfib_tests::{eventually, mac};

use crate::support::Sim;

#[test]
fn new_moved_and_probed_sources_are_reported_by_the_tables_port_numbers() {
    let Some(sim) = Sim::running() else { return };
    let (here, there) = (PortId(9), PortId(0));
    let [known, probed, moved, new] = [0, 1, 2, 3].map(|index| Key(mac(1, index).to_u64()));
    let entries = [(known, here, false), (probed, here, true), (moved, there, false)];
    let entries = entries.map(|(key, port, probe)| (key, Code::new(port, probe).0));
    let table: Table<Key> = Table::build(Config::new(100, 32), entries.to_vec()).unwrap();

    let (sender, events) = mpsc::channel();
    let mirror =
        Mirror::start(sim.target().parse().unwrap(), move |event| _ = sender.send(event)).unwrap();
    mirror.set_port(CardPort(0), Some(PortState::new(here)));
    mirror.set_port(CardPort(1), Some(PortState::new(there)));
    mirror.load(table.values().geometry(), table.values().as_bytes());
    eventually(true, || mirror.status().in_sync);

    for source in [known, probed, moved, new] {
        assert_eq!(
            sim.send(1, Frame::new(moved.mac(), source.mac())),
            Mark::Forward(PortId(1), None)
        );
    }
    // The driver reads the reports before it answers.
    mirror.lookup(&[known]).unwrap();
    let seen: Vec<_> =
        events.try_iter().filter(|event| matches!(event, Event::Seen { .. })).collect();
    assert_eq!(seen, [probed, moved, new].map(|key| Event::Seen { key, port: here }));
}
