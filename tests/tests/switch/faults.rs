//! The agent is killed at random moments while it works, and numbered frames flow throughout.
//!
//! `XORFIB_KILLS` sets how often. `XORFIB_SEED` fixes the commands and the delays, though the
//! scheduler still has a say in what each kill interrupts.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicBool, Ordering},
    thread,
    time::Duration,
};

use fastrand::Rng;
use xorfib_layout::Mac;
use xorfib_testbed::{Frame, Signal, slowness};
use xorfib_tests::{Outcome, Switch, lines, mac, on_both_hooks};

use crate::support::{group, group_on, let_learned_entries_be_saved, meanwhile, setting};

/// Static addresses on host 2 that no command touches. As many more are learned there.
const UNTOUCHED: usize = 200;
/// Past this the commands' entries are flushed, so that the next agent's table has to grow again.
const MOST_ENTRIES: usize = 30_000;
const OPTIONS: &str = "--ageing 0 --capacity 500";

/// The static entries of hosts 3 and 4.
type Model = BTreeMap<Mac, usize>;

/// Runs one random command, and makes `model` what it is if the command takes effect.
fn command(switch: &Switch, rng: &mut Rng, model: &mut Model) -> Outcome {
    let host = rng.usize(3..=4);
    let fresh = mac(3, rng.u32(..) as usize);
    let old = rng.choice(model.keys()).copied();
    match (rng.u8(..6), old) {
        _ if model.len() > MOST_ENTRIES => {
            model.retain(|_, home| *home != host);
            switch.ctl(&format!("flush dev p{host} static"))
        }
        (0, Some(old)) => {
            model.remove(&old);
            switch.ctl(&format!("del {old}"))
        }
        (1, Some(old)) => {
            model.insert(old, host);
            switch.ctl(&format!("replace {old} dev p{host}"))
        }
        (2, _) if !model.contains_key(&fresh) => {
            model.insert(fresh, host);
            switch.ctl(&format!("add {fresh} dev p{host}"))
        }
        _ => {
            let moved = model.keys().copied().step_by(rng.usize(10..100));
            let size = 1 << rng.u8(4..14);
            let added = (0..size).map(|_| mac(3, rng.u32(..) as usize));
            let rows: Model = moved.chain(added).map(|mac| (mac, host)).collect();
            model.extend(&rows);
            switch.import(&lines(rows), "static")
        }
    }
}

/// Runs commands until the agent is killed. Gives the model as it was acknowledged, and as the
/// command that was cut short would have left it.
fn kill_at_work(switch: &Switch, rng: &mut Rng, mut model: Model) -> [Model; 2] {
    let delay = Duration::from_micros(rng.u64(..300_000)) * slowness();
    let mut rng = rng.fork();
    let killed = AtomicBool::new(false);
    thread::scope(|scope| {
        scope.spawn(|| {
            thread::sleep(delay);
            killed.store(true, Ordering::SeqCst);
            switch.stop(Signal::SIGKILL);
        });
        loop {
            let mut next = model.clone();
            let outcome = command(switch, &mut rng, &mut next);
            if outcome.code != Some(0) {
                assert!(killed.load(Ordering::SeqCst), "{outcome:?}");
                outcome.refusal(&[]);
                return [model, next];
            }
            model = next;
        }
    })
}

#[test]
fn kills_lose_no_frame_and_nothing_acknowledged() {
    let (kills, seed) = (setting("XORFIB_KILLS", 8), setting("XORFIB_SEED", 1));
    on_both_hooks(4, OPTIONS, |switch| {
        let options = format!("{OPTIONS} {}", switch.port_options());
        switch.load(group_on(1, UNTOUCHED, 2));
        group(2, UNTOUCHED).for_each(|source| switch.learn(2, source));
        let_learned_entries_be_saved();

        let (mut sweeps, mut applied) = (0, 0);
        let traffic = || {
            let untouched = group(1, UNTOUCHED).chain(group(2, UNTOUCHED));
            assert_eq!(switch.reach_all(1, untouched), [[2]]);
            // Some hosts roam meanwhile.
            sweeps += 1;
            switch.sweep(3 + sweeps % 2, group(4, 10).map(|source| Frame::new(mac(1, 0), source)));
        };
        meanwhile(traffic, || {
            let (mut rng, mut model) = (Rng::with_seed(seed), Model::new());
            for kill in 1..=kills {
                let [acknowledged, cut_short] = kill_at_work(switch, &mut rng, model);
                if rng.u8(..3) == 0 {
                    // One more, in the middle of taking over.
                    switch.spawn(&options);
                    thread::sleep(Duration::from_micros(rng.u64(..150_000)) * slowness());
                    switch.stop(Signal::SIGKILL);
                }
                switch.start(&options);
                let entries =
                    switch.entries("static").into_iter().filter(|entry| entry.port != "p2");
                model =
                    entries.map(|entry| (entry.mac, entry.port[1..].parse().unwrap())).collect();
                let sizes = [&model, &acknowledged, &cut_short].map(Model::len);
                assert!(model == acknowledged || model == cut_short, "kill {kill}: {sizes:?}");
                applied += usize::from(model != acknowledged);
                switch.ctl("verify").success();
            }
        });
        let frames = sweeps * 2 * UNTOUCHED;
        println!("seed {seed}: {kills} kills, {frames} frames; {applied} cut commands took effect");
    });
}
