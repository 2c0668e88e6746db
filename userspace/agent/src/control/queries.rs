//! The commands that list things.

use anyhow::Result;
use xorfib_core::selection::Selection;
use xorfib_layout::Vlan;
use xorfib_protocol::{Description, Event, Filter, ROWS_PER_MESSAGE, Reply, VlanReport};

use super::Client;
use crate::{agent::Agent, status};

/// The rows go out as the client takes them, so a slow one costs no memory.
pub async fn show(agent: &Agent, client: &Client, filter: &Filter) -> Result<()> {
    let mut selection = agent.read(|core| Selection::new(&core.state, filter))?;
    let (mut names, mut more) = (Vec::new(), true);
    while more {
        let mut rows = Vec::new();
        let current = agent.read(|core| {
            more = selection.advance(&core.state.switch, |row, _| rows.push(row));
            core.state.ports.names()
        });
        if names != current {
            names = current;
            client.send(Reply::PortNames(names.clone())).await?;
        }
        for rows in rows.chunks(ROWS_PER_MESSAGE) {
            client.send(Reply::Rows(rows.to_vec())).await?;
        }
        tokio::task::yield_now().await;
    }
    Ok(())
}

pub async fn monitor(agent: &Agent, client: &mut Client) -> Result<()> {
    let subscription = agent.monitors.borrow_mut().subscribe()?;
    let names = || Reply::PortNames(agent.read(|core| core.state.ports.names()));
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
    for port in status::ports(agent).await? {
        client.send(Reply::Port(Box::new(port))).await?;
    }
    Ok(())
}

pub fn describe(agent: &Agent) -> Reply {
    agent.read(|core| {
        Reply::Description(Description {
            vlan_aware: core.state.switch.config().vlan_aware,
            host_interface: agent.settings.host_interface.clone(),
            bridge: agent.settings.bridge.clone(),
            has_room: core.state.ports.has_room(core.state.table.sizing.cell_bits),
        })
    })
}

pub async fn vlans(agent: &Agent, client: &Client) -> Result<()> {
    let reports = agent.read(|core| {
        let state = &core.state;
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
