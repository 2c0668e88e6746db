//! The NIC serves only while the driver's owner vouches for the table.

use std::{
    sync::mpsc,
    thread,
    time::{Duration, Instant},
};

use fastrand::Rng;
use xorfib::Config;
use xorfib_layout::{Code, Key, PortId};
use xorfib_nic::{CardPort, Error, Event, Mirror, PortState, sim::Mark};
use xorfib_testbed::slowness;
use xorfib_tests::eventually;

use crate::support::{
    Sim,
    rig::{INGRESS, Rig, frame, random_entries},
};

fn after(time: Duration) -> Option<Instant> {
    Some(Instant::now() + time)
}

const LONG: Duration = Duration::from_secs(3600);

fn rig_with_a_key(sim: &Sim) -> (Rig, Key) {
    let entries = random_entries(&mut Rng::with_seed(6), 100);
    let key = entries[0].0;
    (Rig::new(sim, Config::new(200, 32), entries), key)
}

#[test]
fn without_a_lease_the_nic_is_in_bypass_and_still_takes_patches() {
    let Some(sim) = Sim::running() else { return };
    let (mut rig, key) = rig_with_a_key(&sim);
    rig.mirror.lease(None);
    let status = rig.mirror.status();
    assert!(!status.in_sync && status.problem == Some(Error::NoLease));
    let code = Code::new(PortId(7), false);
    let writes = rig.insert(key, code);
    rig.mirror.patch(&writes);
    assert_eq!(rig.mirror.lookup(&[key]), Ok(vec![code]));
    assert_eq!(rig.wire.inject(INGRESS, &frame(key)).unwrap(), Mark::Bypass);

    rig.mirror.lease(after(LONG));
    eventually(true, || rig.mirror.status().in_sync);
    assert_eq!(rig.wire.inject(INGRESS, &frame(key)).unwrap(), rig.mark(key));
    assert_eq!(rig.mirror.status().loads, 1);
}

#[test]
fn a_lease_that_is_not_renewed_ends() {
    let Some(sim) = Sim::running() else { return };
    let (mut rig, key) = rig_with_a_key(&sim);
    let lease = Duration::from_millis(200);
    rig.mirror.lease(after(lease));
    thread::sleep(lease);
    assert!(!rig.mirror.status().in_sync);
    eventually(Mark::Bypass, || rig.wire.inject(INGRESS, &frame(key)).unwrap());

    rig.mirror.lease(after(LONG));
    eventually(rig.mark(key), || rig.wire.inject(INGRESS, &frame(key)).unwrap());
}

#[test]
fn the_nic_stops_by_itself_when_its_driver_hangs() {
    let Some(sim) = Sim::running() else { return };
    let (rig, key) = rig_with_a_key(&sim);
    let Rig { table, mirror, mut wire } = rig;
    drop(mirror);

    // The first source that the NIC reports stops the driver's thread.
    let (hung, has_hung) = mpsc::channel();
    let (_release, released) = mpsc::channel::<()>();
    let on_event = move |event| {
        if matches!(event, Event::Seen { .. }) && hung.send(()).is_ok() {
            let _ = released.recv();
        }
    };
    let mirror = Mirror::start(sim.target().parse().unwrap(), on_event).unwrap();
    mirror.set_port(CardPort(INGRESS.0), Some(PortState::new(INGRESS)));
    mirror.load(table.values().geometry(), table.values().as_bytes());
    let lease = Duration::from_secs(2) * slowness();
    eventually(true, || {
        mirror.lease(after(lease));
        mirror.status().in_sync
    });
    assert_ne!(wire.inject(INGRESS, &frame(key)).unwrap(), Mark::Bypass);
    has_hung.recv().unwrap();

    mirror.lease(after(LONG));
    thread::sleep(lease.mul_f32(1.1));
    assert_eq!(wire.inject(INGRESS, &frame(key)).unwrap(), Mark::Bypass);
    assert!(!mirror.status().in_sync);
}
