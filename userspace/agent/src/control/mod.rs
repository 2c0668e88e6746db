//! Serving `fibctl`.

mod queries;
mod socket;
mod verify;

use std::{rc::Rc, sync::Arc, time::Duration};

use anyhow::{Result, anyhow, ensure};
use tokio::{
    sync::{Mutex, Semaphore},
    task::spawn_local,
    time::timeout,
};
use xorfib_core::check_import;
use xorfib_protocol::{ROWS_PER_MESSAGE, Reply, Request, Row};

use crate::{agent::Agent, limiter::ConnectionLimiter, process, status};
use socket::Client;
pub use socket::Socket;

const MAX_CLIENTS: usize = 128;
/// The longest that a request waits for the agent to catch up, before it is answered as things are.
const CATCH_UP_TIME: Duration = Duration::from_secs(1);

pub async fn serve(agent: &Rc<Agent>, socket: &Socket) -> Result<()> {
    let (slots, importing) = (Arc::new(Semaphore::new(MAX_CLIENTS)), Rc::new(Mutex::new(())));
    let mut silent = ConnectionLimiter::new(MAX_CLIENTS);
    loop {
        let Ok((stream, _)) = socket.listener.accept().await else {
            // Out of descriptors or memory, which may pass.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let (agent, importing) = (Rc::clone(agent), Rc::clone(&importing));
        let (permit, slots) = (silent.admit(), Arc::clone(&slots));
        let (mut client, writing) = Client::new(stream);
        let answering = async move {
            let mut slot = None;
            let outcome = async {
                let busy = || anyhow!("fibd is serving {MAX_CLIENTS} clients already; try again");
                let request = permit.hold(client.receive()).await.ok_or_else(busy)??;
                slot = Some(slots.try_acquire_owned().map_err(|_| busy())?);
                answer(&agent, &mut client, request, &importing).await
            }
            .await;
            let last =
                outcome.map_or_else(|error| Reply::Refused(format!("{error:#}")), |()| Reply::Done);
            let _ = client.send(last).await;
            // The slot stays taken until the last reply has been written.
            slot
        };
        spawn_local(async { _ = tokio::join!(answering, writing) });
        // A request that is already there is read before later clients can take its permit.
        tokio::task::yield_now().await;
    }
}

async fn answer(
    agent: &Agent,
    client: &mut Client,
    request: Request,
    importing: &Mutex<()>,
) -> Result<()> {
    let up_to_date = async {
        // The operator may have changed an interface just before.
        agent.catch_up().await;
        if matches!(request, Request::Show(_) | Request::Status) {
            // What is listed should be forwarding.
            _ = agent.settle().await;
        }
    };
    _ = timeout(CATCH_UP_TIME, up_to_date).await;
    let note = match request {
        Request::Get(target) => {
            return client.send(Reply::Answer(verify::get(agent, target).await?)).await;
        }
        Request::Verify => return client.send(Reply::Verdict(verify::all(agent).await?)).await,
        Request::Status => {
            return client.send(Reply::Status(Box::new(status::switch(agent).await?))).await;
        }
        Request::Show(filter) => return queries::show(agent, client, &filter).await,
        Request::Monitor => return queries::monitor(agent, client).await,
        Request::ShowPorts => return queries::ports(agent, client).await,
        Request::Describe => return client.send(queries::describe(agent)).await,
        Request::ShowVlans => return queries::vlans(agent, client).await,
        Request::Import { ref ports, rows } => {
            // One at a time, which bounds the memory that rows take.
            let _turn = importing.lock().await;
            agent.read(|core| check_import(&core.state, ports, rows as usize))?;
            let rows = receive_rows(client, rows as usize).await?;
            let outcome = agent.command(request, rows).await;
            process::release_memory_later();
            outcome?
        }
        command => agent.command(command, Vec::new()).await?,
    };
    match note {
        Some(note) => client.send(Reply::Note(note)).await,
        None => Ok(()),
    }
}

async fn receive_rows(client: &mut Client, count: usize) -> Result<Vec<Vec<Row>>> {
    client.send(Reply::Ready).await?;
    let (mut batches, mut received) = (Vec::new(), 0);
    while received < count {
        let rows: Vec<Row> = client.receive().await?;
        received += rows.len();
        // Every message but the last is full, or a client could keep its turn for days.
        let full = rows.len() == ROWS_PER_MESSAGE && received < count;
        ensure!(full || received == count, "the rows are not as they were announced");
        batches.push(rows);
        tokio::task::yield_now().await;
    }
    Ok(batches)
}
