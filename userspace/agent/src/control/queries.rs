//! The commands that list things.

use anyhow::Result;
use xorfib_layout::Vlan;
use xorfib_protocol::{Event, Filter, ROWS_PER_MESSAGE, Reply, VlanReport};
use xorfib_switch::SHARDS;

use super::Client;
use crate::{
    agent::{Agent, Pace},
    status,
};

/// The rows go out as the client takes them, so a slow one costs no memory.
pub async fn show(agent: &Agent, client: &Client, filter: &Filter) -> Result<()> {
    let selection = agent.with(|state| state.select(filter))?;
    let (mut rows, mut names, mut pace) = (Vec::new(), Vec::new(), Pace::default());
    let mut shard = 0;
    while shard < SHARDS {
        let (visited, current) = agent.with(|state| {
            let mut visited = 0;
            while shard < SHARDS && visited < 4096 {
                rows.extend(selection.rows(state, shard));
                visited += state.switch.shard(shard).len();
                shard += 1;
            }
            (visited, state.ports.names())
        });
        if names != current {
            names = current;
            client.send(Reply::PortNames(names.clone())).await?;
        }
        for rows in std::mem::take(&mut rows).chunks(ROWS_PER_MESSAGE) {
            client.send(Reply::Rows(rows.to_vec())).await?;
        }
        pace.after(visited).await;
    }
    Ok(())
}

pub async fn monitor(agent: &Agent, client: &mut Client) -> Result<()> {
    let subscription = agent.with(|state| state.monitors.subscribe())?;
    let names = || Reply::PortNames(agent.with(|state| state.ports.names()));
    client.send(names()).await?;
    loop {
        tokio::select! {
            () = subscription.wake.notified() => {}
            () = client.gone() => return Ok(()),
        }
        let mut queue = subscription.take();
        if queue.lost > 0 {
            queue.replies.extend([Reply::Events(vec![Event::Lost(queue.lost)]), names()]);
        }
        for reply in queue.replies {
            client.send(reply).await?;
        }
    }
}

pub async fn ports(agent: &Agent, client: &Client) -> Result<()> {
    for port in agent.with(status::ports) {
        client.send(Reply::Port(Box::new(port))).await?;
    }
    Ok(())
}

pub async fn vlans(agent: &Agent, client: &Client) -> Result<()> {
    let reports = agent.with(|state| {
        let ports = state.switch.ports().filter(|_| state.switch.config().vlan_aware);
        let reports = ports.map(|(id, port)| {
            let vlans = &port.settings.vlans;
            let ranges = vlans.ranges().into_iter();
            VlanReport {
                ifname: state.ports.name(id).to_owned(),
                pvid: vlans.pvid().map(Vlan::id),
                ranges: ranges
                    .map(|run| (run.first.id(), run.last.id(), vlans.is_untagged(run.first)))
                    .collect(),
            }
        });
        reports.collect::<Vec<_>>()
    });
    for report in reports {
        client.send(Reply::Vlans(report)).await?;
    }
    Ok(())
}
