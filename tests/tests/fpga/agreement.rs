//! The library, the loaded BPF program and the RTL give every key the same answer.

use fastrand::Rng;
use xorfib::Config;
use xorfib_abi::{Membership, Port};
use xorfib_datapath::{Maps, Mode, Table};
use xorfib_layout::{Code, Key, PortId};
use xorfib_tests::can_run;

use crate::support::{
    Sim,
    rig::{INGRESS, PORTS, Rig, frame, random_code, random_entries, random_key},
};

/// The dynamic entries of the largest of Stanford's backbone tables.
const STANFORD_SIZE: usize = 6707;

fn load_kernel(rig: &Rig) -> Table {
    let maps = Maps::new(Mode { vlan_aware: true, ..Mode::default() }, None).unwrap();
    for id in (0..PORTS).map(PortId) {
        maps.set_port(id, Port::new(Port::LIVE, 0, 1500));
        maps.set_vlans(id, |_| Membership::TAGGED);
    }
    Table::load(&maps, rig.table.values().geometry(), rig.table.values().as_bytes()).unwrap()
}

/// Asks the program, the lookup register and the frame stage.
fn compare(rig: &mut Rig, kernel: &Table, keys: &[Key]) {
    let (codes, ports) = (rig.mirror.lookup(keys).unwrap(), kernel.ask(keys).unwrap());
    let frames: Vec<_> = keys.iter().map(|&key| frame(key)).collect();
    let marks = rig.wire.inject_all(INGRESS, &frames).unwrap();
    for (index, &key) in keys.iter().enumerate() {
        let found = (codes[index], ports[index], marks[index]);
        assert_eq!(found, (rig.code(key), rig.port(key), rig.mark(key)), "{key}");
    }
}

fn agree_under_churn(bits: u32, entries: Vec<(Key, u32)>) {
    let Some(sim) = Sim::running().filter(|_| can_run()) else { return };
    let random = &mut Rng::with_seed(bits.into());
    let mut keys: Vec<Key> = entries.iter().map(|&(key, _)| key).collect();
    let config = Config::new(keys.len() + 1000, bits).seed(random.u64(..));
    let mut rig = Rig::new(&sim, config, entries);
    let mut kernel = load_kernel(&rig);
    // Strangers, until the churn picks them.
    keys.extend((0..2000).map(|_| random_key(random)));
    compare(&mut rig, &kernel, &keys);

    for _ in 0..20 {
        let changed: Vec<Key> = (0..200).map(|_| keys[random.usize(..keys.len())]).collect();
        for &key in &changed {
            let delete = random.u8(..3) == 0;
            let code =
                if delete { Code::invalid(bits, random.u32(..)) } else { random_code(random) };
            let writes = rig.insert(key, code);
            if !writes.is_empty() {
                kernel.patch(&writes);
                rig.mirror.patch(&writes);
            }
            if delete {
                rig.table.remove(&key);
            }
        }
        compare(&mut rig, &kernel, &changed);
    }
    compare(&mut rig, &kernel, &keys);
    assert_eq!(rig.mirror.status().loads, 1, "the changes did not go as patches");
}

#[test]
fn at_every_width() {
    for bits in [8, 16, 32] {
        agree_under_churn(bits, random_entries(&mut Rng::with_seed(1), STANFORD_SIZE));
    }
}

/// As in real tables, a few vendors number their hosts in turn, routers are in every VLAN, and
/// most entries are on one uplink.
#[test]
fn on_a_table_of_a_real_shape() {
    let random = &mut Rng::with_seed(3);
    let entry = |nth: u64| {
        let (vlan, host) = (1 + nth % 200, if nth < 600 { nth / 200 } else { nth });
        let vendor = 0x02aa00 + host % 5;
        let port = PortId(if nth.is_multiple_of(4) { random.u16(1..PORTS) } else { 1 });
        (Key(vlan << 48 | vendor << 24 | host), Code::new(port, false).0)
    };
    let entries = (0..STANFORD_SIZE as u64).map(entry).collect();
    agree_under_churn(16, entries);
}

#[test]
fn the_deepest_table_uses_every_bank() {
    let Some(sim) = Sim::running() else { return };
    let random = &mut Rng::with_seed(2);
    let config = Config::new(3 * 131_072 / 2, 32).cells_per_key(2.0).seed(u64::MAX);
    let rig = Rig::new(&sim, config, random_entries(random, 150_000));
    assert_eq!(rig.table.values().geometry().segment, 131_072);
    // Any 64 bits make a key for the core.
    let keys: Vec<Key> =
        (0..10_000).map(|_| Key(random.u64(..))).chain([Key(0), Key(!0)]).collect();
    let wanted: Vec<Code> = keys.iter().map(|&key| rig.code(key)).collect();
    assert!(rig.mirror.lookup(&keys).unwrap() == wanted);
}
