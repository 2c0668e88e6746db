//! Frames that arrive on every clock of a patch or of a load.

use fastrand::Rng;
use xorfib::Config;
use xorfib_layout::{Key, MAX_PATCH_CELLS};
use xorfib_nic::sim::Mark;

use crate::support::{
    Sim,
    rig::{INGRESS, Rig, frame, random_code, random_entries},
};

const KEYS: usize = 2000;

/// A table so dense that many patches are long.
fn dense(sim: &Sim, random: &mut Rng) -> (Rig, Vec<Key>) {
    let entries = random_entries(random, KEYS);
    let keys = entries.iter().map(|&(key, _)| key).collect();
    (Rig::new(sim, Config::new(KEYS, 32).cells_per_key(1.5), entries), keys)
}

/// The marks of one key, which is looked up on every clock from before the patch until after it.
fn marks_during(rig: &mut Rig, watched: Key, writes: &[(u32, u32)]) -> Vec<Mark> {
    // A tagged frame of the least length is one beat.
    rig.wire.add_to_loop(INGRESS, &frame(watched)).unwrap();
    rig.mirror.lookup(&[watched]).unwrap();
    rig.mirror.patch(writes);
    rig.mirror.lookup(&[watched]).unwrap();
    rig.wire.end_loop().unwrap().remove(0)
}

#[test]
fn a_bystander_never_sees_half_a_patch() {
    let Some(sim) = Sim::running() else { return };
    let random = &mut Rng::with_seed(3);
    let (mut rig, keys) = dense(&sim, random);
    let geometry = rig.table.values().geometry();
    let mut watched = 0;
    while watched < 300 {
        let changed = keys[random.usize(..KEYS)];
        let writes = rig.insert(changed, random_code(random));
        // Two of a bystander's cells change, so it reads noise if it sees only one of them.
        let touched = |key: &&Key| {
            let cells = geometry.cells(geometry.hash(key.0));
            **key != changed && writes.iter().any(|(cell, _)| cells.contains(cell))
        };
        match random.choice(keys.iter().filter(touched).collect::<Vec<_>>()) {
            Some(&bystander) => {
                assert_eq!(marks_during(&mut rig, bystander, &writes), [rig.mark(bystander)]);
                watched += 1;
            }
            None => rig.mirror.patch(&writes),
        }
    }
    assert_eq!(rig.mirror.status().loads, 1);
}

#[test]
fn a_changed_key_goes_from_its_old_port_to_its_new_even_in_the_longest_patch() {
    let Some(sim) = Sim::running() else { return };
    let random = &mut Rng::with_seed(4);
    let (mut rig, keys) = dense(&sim, random);
    let geometry = rig.table.values().geometry();
    for &key in &keys[..40] {
        let mut wanted = vec![rig.mark(key)];
        let mut last = rig.insert(key, random_code(random));
        wanted.push(rig.mark(key));
        wanted.dedup();
        // The patch spoils one of the key's cells at its start, and mends it at its end.
        let cell = geometry.cells(geometry.hash(key.0))[random.usize(..3)];
        last.push((cell, rig.table.values().cell(cell)));
        let mut writes = vec![(cell, random.u32(..)); MAX_PATCH_CELLS - last.len()];
        writes.extend(last);
        assert_eq!(marks_during(&mut rig, key, &writes), wanted);
    }
    assert_eq!(rig.mirror.status().loads, 1);
}

#[test]
fn a_load_leaves_frames_to_the_host_and_never_misdirects_one() {
    let Some(sim) = Sim::running() else { return };
    let (mut rig, keys) = dense(&sim, &mut Rng::with_seed(5));
    for (seed, capacity, bits) in [(1, KEYS, 32), (2, 3 * KEYS, 16), (3, KEYS, 8)] {
        // One frame, and then as many as the pipeline holds.
        let watched = &keys[..if seed == 1 { 1 } else { 32 }];
        watched.iter().for_each(|&key| rig.wire.add_to_loop(INGRESS, &frame(key)).unwrap());
        rig.mirror.lookup(&keys[..10]).unwrap();
        rig.table.rebuild(Config::new(capacity, bits).seed(seed)).unwrap();
        rig.load();
        let around = |&key: &Key| vec![rig.mark(key), Mark::Bypass, rig.mark(key)];
        let wanted: Vec<_> = watched.iter().map(around).collect();
        assert_eq!(rig.wire.end_loop().unwrap(), wanted);
    }
}
