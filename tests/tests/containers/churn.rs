//! Containers come and go in parallel while the agent is killed and restarted.

use std::{
    sync::atomic::{AtomicUsize, Ordering::Relaxed},
    thread,
    time::Duration,
};

use serde_json::{Value, json};
use xorfib_testbed::{Signal, wait_for};
use xorfib_tests::eventually;

use crate::runtime::{Container, OPTIONS, Runtime, assert_error};

const CONTAINERS: usize = 200;
const AT_ONCE: usize = 16;
const KILLS: usize = 8;
/// One in so many stays until the end.
const STAYS: usize = 20;

/// As a runtime does, it tries again when told to, and here with no DEL between.
fn add(runtime: &Runtime, container: &Container, network: &Value) -> Value {
    let added = wait_for("an ADD", || {
        let outcome = runtime.call("ADD", Some(container), network);
        if outcome.code == Some(0) {
            return Ok(Some(outcome.json()));
        }
        assert_error(outcome, 11, "");
        Ok(None)
    });
    added.unwrap()
}

#[test]
fn nothing_leaks_while_the_agent_is_killed() {
    let Some(runtime) = Runtime::start(OPTIONS) else { return };
    let network = runtime.network(json!({"macspoofchk": true}));
    let next = AtomicUsize::new(0);
    let work = || {
        let mut staying = Vec::new();
        while let number @ ..CONTAINERS = next.fetch_add(1, Relaxed) {
            let container = Container::new(&format!("c{number}"));
            let result = add(&runtime, &container, &network);
            if number % STAYS == 0 {
                staying.push((container, result));
            } else {
                runtime.delete(&container, &network);
            }
        }
        staying
    };
    let staying: Vec<_> = thread::scope(|scope| {
        let workers: Vec<_> = (0..AT_ONCE).map(|_| scope.spawn(work)).collect();
        let mut random = fastrand::Rng::with_seed(1);
        for kill in 1..=KILLS {
            let is_due = || next.load(Relaxed) >= kill * CONTAINERS / KILLS;
            while !is_due() && !workers.iter().all(|worker| worker.is_finished()) {
                thread::sleep(Duration::from_millis(5));
            }
            runtime.stop(if kill % 4 == 1 { Signal::SIGTERM } else { Signal::SIGKILL });
            thread::sleep(Duration::from_millis(random.u64(..200)));
            runtime.start(OPTIONS);
        }
        workers.into_iter().flat_map(|worker| worker.join().unwrap()).collect()
    });

    eventually([CONTAINERS / STAYS; 5], || runtime.holdings());
    runtime.ctl("verify").success();
    for (container, result) in &staying {
        container.ping("192.0.2.1");
        runtime.check(container, &network, result).success();
        runtime.delete(container, &network);
    }
    eventually([0; 5], || runtime.holdings());
}
