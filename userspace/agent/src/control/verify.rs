//! Asking the loaded program and the NIC where they send each entry's frames.

use std::sync::Arc;

use anyhow::Result;
use xorfib_core::{
    State,
    selection::{Selection, find_entries},
};
use xorfib_layout::{Key, PortId};
use xorfib_nic::Mirror;
use xorfib_protocol::{Answer, Mismatch, Target, Verdict};

use crate::agent::Agent;

const MAX_EXAMPLES: usize = 20;

/// `port`, if frames of the key's VLAN can leave by it.
fn exit(state: &State, key: Key, port: Option<PortId>) -> Option<PortId> {
    port.filter(|&id| {
        state.ports.get(id).is_some_and(|port| port.live) && state.switch.admits(id, key)
    })
}

fn expected(state: &State, key: Key) -> Option<PortId> {
    exit(state, key, state.switch.get(key).map(|entry| entry.port))
}

fn port_name(state: &State, port: Option<PortId>) -> Option<String> {
    port.map(|id| state.ports.name(id).to_owned())
}

fn judge(state: &State, verdict: &mut Verdict, back_end: &str, key: Key, found: Option<PortId>) {
    let expected = expected(state, key);
    if found == expected {
        return;
    }
    verdict.mismatches += 1;
    if verdict.examples.len() < MAX_EXAMPLES {
        verdict.examples.push(Mismatch {
            entry: key.to_string(),
            back_end: back_end.to_owned(),
            expected: port_name(state, expected),
            found: port_name(state, found),
        });
    }
}

async fn ask_nic(agent: &Agent, mirror: &Arc<Mirror>, keys: &[Key]) -> Result<Vec<Option<PortId>>> {
    let (mirror, asked) = (Arc::clone(mirror), keys.to_vec());
    let codes = tokio::task::spawn_blocking(move || mirror.lookup(&asked)).await??;
    Ok(agent.read(|core| {
        keys.iter().zip(codes).map(|(&key, code)| exit(&core.state, key, code.port())).collect()
    }))
}

pub async fn get(agent: &Agent, target: Target) -> Result<Answer> {
    // If the table cannot catch up, the answer shows it.
    let _ = agent.settle().await;
    let row = agent.read(|core| find_entries(&core.state.switch, target))?[0];
    let name = |port| agent.read(|core| port_name(&core.state, port));
    let datapath = agent.backends.borrow().current.ask(&[Key(row.key)])?.pop().flatten();
    let mut answer = Answer {
        key: row.key,
        port: name(Some(PortId(row.port))).unwrap_or_default(),
        state: row.state,
        datapath: name(datapath),
        fpga: None,
    };
    let mirror = agent.backends.borrow().mirror();
    if let Some(mirror) = mirror {
        let port = ask_nic(agent, &mirror, &[Key(row.key)]).await;
        answer.fpga = Some(
            port.map(|mut port| name(port.pop().flatten())).map_err(|error| format!("{error:#}")),
        );
    }
    Ok(answer)
}

pub async fn all(agent: &Agent) -> Result<Verdict> {
    let mut verdict = Verdict::default();
    let mut mirror = agent.backends.borrow().mirror();
    let (mut selection, mut more) = (Selection::default(), true);
    while more {
        agent.settle().await?;
        let mut keys = Vec::new();
        agent.read(|core| {
            more = selection.advance(&core.state.switch, |row, _| keys.push(Key(row.key)));
            let answers = agent.backends.borrow().current.ask(&keys)?;
            for (&key, port) in keys.iter().zip(answers) {
                judge(&core.state, &mut verdict, "datapath", key, port);
            }
            anyhow::Ok(())
        })?;
        if let Some(nic) = &mirror
            && let Err(error) = check_nic(agent, nic, keys, &mut verdict).await
        {
            verdict.problems.push(format!("the FPGA cannot be asked: {error:#}"));
            mirror = None;
        }
        tokio::task::yield_now().await;
    }
    // The walk may have visited some entries twice, so they are counted here.
    verdict.entries = agent.read(|core| {
        core.state
            .switch
            .ports()
            .map(|(_, port)| (port.static_entries + port.dynamic_entries) as u64)
            .sum()
    });
    for name in agent.worker.ask(|worker| worker.outdated_ports()).await?? {
        verdict.problems.push(format!("{name} does not run this table's programs; restart fibd"));
    }
    Ok(verdict)
}

/// Learning goes on while the NIC answers, so a key that differs is asked about again.
async fn check_nic(
    agent: &Agent,
    nic: &Arc<Mirror>,
    mut keys: Vec<Key>,
    verdict: &mut Verdict,
) -> Result<()> {
    for last in [false, false, true] {
        let mut answers = ask_nic(agent, nic, &keys).await?.into_iter();
        agent.read(|core| {
            keys.retain(|&key| {
                let (state, found) = (&core.state, answers.next().flatten());
                let differs = state.switch.get(key).is_some() && found != expected(state, key);
                if differs && last {
                    judge(state, verdict, "fpga", key, found);
                }
                differs
            });
        });
    }
    Ok(())
}
