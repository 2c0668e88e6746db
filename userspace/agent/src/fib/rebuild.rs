//! Building a larger, smaller or reseeded table aside, and swapping it in.

use std::{mem, sync::Arc, time::Duration};

use anyhow::{Result, bail, ensure};
use tokio::task::spawn_blocking;
use tracing::{error, info};
use xorfib_switch::SHARDS;

use super::{Bulk, Generation, codes};
use crate::{
    agent::{Agent, Pace},
    process,
    state::State,
};

const RETRY: Duration = Duration::from_secs(1);
/// How many missed changes are replayed between two turns of the other tasks.
const REPLAY_CHUNK: usize = 2048;

/// Rebuilds whenever the table needs it.
pub async fn run(agent: &Agent) -> Result<()> {
    loop {
        let due = agent.with(|state| state.fib.due(state.switch.len()));
        let Some(capacity) = due else {
            let wake = agent.with(|state| state.rebuild_due.clone());
            wake.notified().await;
            continue;
        };
        let outcome = rebuild(agent, capacity).await;
        agent.with(|state| {
            state.fib.missed = None;
            state.fib.problem = outcome.as_ref().err().map(|error| format!("{error:#}"));
        });
        agent.rebuilt.notify_waiters();
        if let Err(error) = outcome {
            error!(capacity, "cannot rebuild the table: {error:#}");
            tokio::time::sleep(RETRY).await;
        }
    }
}

/// Waits until every change so far is in the data path.
pub async fn settle(agent: &Agent) -> Result<()> {
    while agent.with(|state| state.fib.behind) {
        agent.rebuilt.notified().await;
        if let Some(problem) = agent.with(|state| state.fib.problem.clone()) {
            bail!(
                "the data path lacks some entries, and fibd keeps trying to load them: {problem}"
            );
        }
    }
    Ok(())
}

async fn rebuild(agent: &Agent, capacity: usize) -> Result<()> {
    let start = process::now();
    let (maps, sizing, len) = agent.with(|state| {
        state.fib.missed = Some(Vec::new());
        (Arc::clone(&state.fib.maps), state.fib.sizing, state.switch.len())
    });
    let (mut entries, mut pace) = (Vec::with_capacity(len), Pace::default());
    for shard in 0..SHARDS {
        let before = entries.len();
        agent.with(|state| entries.extend(codes(&state.switch, shard, sizing)));
        pace.after(entries.len() - before).await;
    }
    let build = move || Generation::build(&maps, sizing, capacity, entries);
    let mut next = spawn_blocking(build).await??;

    let mut replayed = 0;
    loop {
        match agent.with(|state| replay(state, &mut next, &mut replayed)) {
            Replay::More => tokio::task::yield_now().await,
            Replay::Done => break,
            Replay::Worse => return Ok(()),
        }
    }
    let old = agent.with(|state| swap(state, next))?;
    spawn_blocking(|| {
        drop(old);
        process::release_memory();
    });
    info!(capacity, entries = len, ms = process::now() - start, "rebuilt the table");
    Ok(())
}

enum Replay {
    More,
    Done,
    /// The new table has no room for a change that the old one has. Another seed will do.
    Worse,
}

fn replay(state: &mut State, next: &mut Generation, replayed: &mut usize) -> Replay {
    let missed = state.fib.missed.as_deref().unwrap_or_default();
    let end = missed.len().min(*replayed + REPLAY_CHUNK);
    for &(key, code) in &missed[*replayed..end] {
        if !next.set(key, code, None) && state.fib.current.table.get(&key) == code.map(|c| c.0) {
            return Replay::Worse;
        }
    }
    next.flush(None);
    *replayed = end;
    if end < missed.len() { Replay::More } else { Replay::Done }
}

/// Both tables give the same answers meanwhile, so it does not matter which port has which.
fn swap(state: &mut State, mut next: Generation) -> Result<Generation> {
    let fib = &mut state.fib;
    if let Err(error) = state.ports.swap(&mut next.kernel) {
        let undone = state.ports.swap(&mut fib.current.kernel);
        ensure!(undone.is_ok(), "{error:#}; restart fibd, as some ports are not kept up to date");
        return Err(error);
    }
    (fib.behind, fib.deaf) = (next.jammed, next.jammed && fib.deaf);
    if fib.bulk == Bulk::Closed {
        fib.bulk = Bulk::None;
    }
    (fib.rebuilds, fib.swapped_at) = (fib.rebuilds + 1, process::now());
    let old = mem::replace(&mut fib.current, next);
    fib.flush_trace();
    fib.introduce();
    fib.maps.forget_reports();
    if !fib.maps.mode().bridged {
        state.ports.wiring.pins().pin_maps(&fib.maps, &fib.current.kernel.programs())?;
    }
    Ok(old)
}
