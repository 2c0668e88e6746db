//! Serving `fibctl`.

mod edit;
mod entries;
mod ports;
mod queries;
mod socket;
mod verify;

use std::{rc::Rc, sync::Arc, time::Duration};

use anyhow::{Result, anyhow};
use tokio::{
    sync::{Mutex, Semaphore},
    task::spawn_local,
};
use xorfib_layout::Key;
use xorfib_protocol::{Reply, Request, Row, State as RowState};
use xorfib_switch::{Entry, Kind};

use crate::{agent::Agent, fib::rebuild::settle, lobby::Lobby, state::State};
use socket::Client;
pub use socket::Socket;

const MAX_CLIENTS: usize = 128;

pub async fn serve(agent: &Rc<Agent>, socket: &Socket) -> Result<()> {
    let (places, importing) = (Arc::new(Semaphore::new(MAX_CLIENTS)), Rc::new(Mutex::new(())));
    let mut lobby = Lobby::new(MAX_CLIENTS);
    loop {
        let Ok((stream, _)) = socket.listener.accept().await else {
            // Out of descriptors or memory, which may pass.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let (agent, importing) = (Rc::clone(agent), Rc::clone(&importing));
        let (seat, places) = (lobby.enter(), Arc::clone(&places));
        let (mut client, writing) = Client::new(stream);
        let answering = async move {
            let mut place = None;
            let outcome = async {
                let busy = || anyhow!("fibd is serving {MAX_CLIENTS} clients already; try again");
                let request = seat.hold(client.receive()).await.ok_or_else(busy)??;
                place = Some(places.try_acquire_owned().map_err(|_| busy())?);
                answer(&agent, &mut client, request, &importing).await
            }
            .await;
            let last =
                outcome.map_or_else(|error| Reply::Refused(format!("{error:#}")), |()| Reply::Done);
            let _ = client.send(last).await;
            // It is taken until the last reply has been written.
            place
        };
        spawn_local(async { _ = tokio::join!(answering, writing) });
        // A request that is already there is read before later clients can take its seat.
        tokio::task::yield_now().await;
    }
}

async fn answer(
    agent: &Agent,
    client: &mut Client,
    request: Request,
    importing: &Mutex<()>,
) -> Result<()> {
    // The operator may have changed an interface just before.
    agent.with(State::read_links);
    if matches!(request, Request::Show(_) | Request::Status) {
        // What is listed should be forwarding, unless that takes long.
        let _ = tokio::time::timeout(Duration::from_secs(1), settle(agent)).await;
    }
    match request {
        Request::Add { target, port, state, replace } => {
            entries::add(agent, target, &port, kind(state), replace).await
        }
        Request::Delete { target, port } => entries::delete(agent, target, port.as_deref()).await,
        Request::Flush(filter) => entries::flush(agent, &filter).await,
        Request::Import { ports, rows } => {
            // One at a time, which bounds the memory that rows take.
            let _turn = importing.lock().await;
            entries::import(agent, client, &ports, rows as usize).await
        }
        Request::AddPort { name, hook } => ports::add(agent, client, &name, hook).await,
        Request::DeletePort(name) => ports::delete(agent, &name).await,
        Request::SetPort { name, change } => ports::set(agent, &name, change).await,
        Request::AddVlans { port, first, last, pvid, untagged } => {
            ports::add_vlans(agent, &port, [first, last], pvid, untagged).await
        }
        Request::DeleteVlans { port, first, last } => {
            ports::delete_vlans(agent, &port, [first, last]).await
        }
        Request::Get(target) => client.send(Reply::Answer(verify::get(agent, target).await?)).await,
        Request::Verify => client.send(Reply::Verdict(verify::all(agent).await?)).await,
        Request::Show(filter) => queries::show(agent, client, &filter).await,
        Request::Monitor => queries::monitor(agent, client).await,
        Request::ShowPorts => queries::ports(agent, client).await,
        Request::ShowVlans => queries::vlans(agent, client).await,
        Request::Status => {
            client.send(Reply::Status(Box::new(crate::status::switch(agent)?))).await
        }
    }
}

fn kind(state: RowState) -> Kind {
    match state {
        RowState::Static => Kind::Static,
        RowState::Dynamic => Kind::Dynamic,
    }
}

/// An entry as operators see it. A bridge's own addresses are not shown.
pub fn row(key: Key, entry: Entry) -> Option<Row> {
    let state = match entry.kind {
        Kind::Static => RowState::Static,
        Kind::Dynamic | Kind::External => RowState::Dynamic,
        Kind::Local => return None,
    };
    Some(Row { key: key.0, port: entry.port.0, state, line: 0 })
}
