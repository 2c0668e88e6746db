//! Asking the loaded program and the NIC where they send each entry's frames.

use std::sync::Arc;

use anyhow::{Context, Result};
use xorfib_layout::{Key, PortId};
use xorfib_nic::Mirror;
use xorfib_protocol::{Answer, Mismatch, Target, Verdict};
use xorfib_switch::{Kind, SHARDS};

use super::row;
use crate::{agent::Agent, fib::rebuild::settle, ports::Port, state::State};

const MAX_EXAMPLES: usize = 20;
const KEYS_AT_ONCE: usize = 2048;

impl State {
    /// `port`, if frames of the key's VLAN can leave by it.
    fn exit(&self, key: Key, port: Option<PortId>) -> Option<PortId> {
        port.filter(|&id| {
            self.ports.get(id).is_some_and(Port::is_live) && self.switch.admits(id, key)
        })
    }

    fn expected(&self, key: Key) -> Option<PortId> {
        let entry = self.switch.get(key).filter(|entry| entry.kind != Kind::Local);
        self.exit(key, entry.map(|entry| entry.port))
    }

    fn port_name(&self, port: Option<PortId>) -> Option<String> {
        port.map(|id| self.ports.name(id).to_owned())
    }

    fn judge(&self, verdict: &mut Verdict, back_end: &str, key: Key, found: Option<PortId>) {
        let expected = self.expected(key);
        if found == expected {
            return;
        }
        verdict.mismatches += 1;
        if verdict.examples.len() < MAX_EXAMPLES {
            verdict.examples.push(Mismatch {
                entry: key.to_string(),
                back_end: back_end.to_owned(),
                expected: self.port_name(expected),
                found: self.port_name(found),
            });
        }
    }
}

async fn ask_nic(agent: &Agent, mirror: &Arc<Mirror>, keys: &[Key]) -> Result<Vec<Option<PortId>>> {
    let (mirror, asked) = (Arc::clone(mirror), keys.to_vec());
    let codes = tokio::task::spawn_blocking(move || mirror.lookup(&asked)).await??;
    Ok(agent.with(|state| {
        keys.iter().zip(codes).map(|(&key, code)| state.exit(key, code.port())).collect()
    }))
}

pub async fn get(agent: &Agent, target: Target) -> Result<Answer> {
    // If the table cannot catch up, the answer shows it.
    let _ = settle(agent).await;
    let (mut answer, mirror) = agent.with(|state| {
        let (key, entry) = state.find_entries(target)?[0];
        let answer = Answer {
            key: key.0,
            port: state.ports.name(entry.port).to_owned(),
            state: row(key, entry).context("it is the bridge's own address")?.state,
            datapath: state.port_name(state.fib.kernel().ask(&[key])?.pop().flatten()),
            fpga: None,
        };
        anyhow::Ok((answer, state.fib.mirror.clone()))
    })?;
    if let Some(mirror) = mirror {
        let port = ask_nic(agent, &mirror, &[Key(answer.key)]).await;
        let name = port.map(|mut port| agent.with(|state| state.port_name(port.pop().flatten())));
        answer.fpga = Some(name.map_err(|error| format!("{error:#}")));
    }
    Ok(answer)
}

pub async fn all(agent: &Agent) -> Result<Verdict> {
    let _turn = agent.commands.lock().await;
    let mut verdict = Verdict::default();
    let mut mirror = agent.with(|state| state.fib.mirror.clone());
    let mut shard = 0;
    while shard < SHARDS {
        settle(agent).await?;
        let mut keys = Vec::new();
        agent.with(|state| {
            while shard < SHARDS && keys.len() < KEYS_AT_ONCE {
                keys.extend(
                    state
                        .switch
                        .shard(shard)
                        .filter_map(|(key, entry)| row(key, entry).and(Some(key))),
                );
                shard += 1;
            }
            let answers = state.fib.kernel().ask(&keys)?;
            keys.iter()
                .zip(answers)
                .for_each(|(&key, port)| state.judge(&mut verdict, "datapath", key, port));
            anyhow::Ok(())
        })?;
        verdict.entries += keys.len() as u64;
        if let Some(nic) = &mirror
            && let Err(error) = check_nic(agent, nic, keys, &mut verdict).await
        {
            verdict.problems.push(format!("the FPGA cannot be asked: {error:#}"));
            mirror = None;
        }
        tokio::task::yield_now().await;
    }
    agent.with(|state| {
        for (_, port) in state.ports.iter() {
            let Some(link) = &port.link else { continue };
            if !state.ports.wiring.runs(state.fib.kernel(), link, port.xdp)? {
                verdict.problems.push(format!(
                    "{} does not run this table's programs; restart fibd",
                    link.name
                ));
            }
        }
        Ok(verdict)
    })
}

/// Learning goes on while the NIC answers, so a key that differs is asked about again.
async fn check_nic(
    agent: &Agent,
    nic: &Arc<Mirror>,
    mut keys: Vec<Key>,
    verdict: &mut Verdict,
) -> Result<()> {
    for last in [false, false, true] {
        let answers = ask_nic(agent, nic, &keys).await?;
        agent.with(|state| {
            let mut answers = answers.into_iter();
            keys.retain(|&key| {
                let found = answers.next().flatten();
                let differs = state.switch.get(key).is_some() && found != state.expected(key);
                if differs && last {
                    state.judge(verdict, "fpga", key, found);
                }
                differs
            });
        });
    }
    Ok(())
}
