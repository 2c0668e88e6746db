//! Asking the agent.

use std::{
    io::{self, ErrorKind, IsTerminal},
    path::{Path, PathBuf},
    thread,
    time::{Duration, Instant},
};

use anyhow::{Result, anyhow};
use xorfib_protocol::{Client, Reply, Request};

use crate::output;

/// Lines that are pasted after `fibd &` run before it listens, so on a terminal they wait this long.
/// A script gets its answer at once.
const START: Duration = Duration::from_secs(2);
const RETRY: Duration = Duration::from_millis(20);

pub struct Agent {
    socket: PathBuf,
}

impl Agent {
    pub fn at(socket: PathBuf) -> Self {
        Self { socket }
    }

    pub fn send(&self, request: &Request) -> Result<Client> {
        let patience = if io::stderr().is_terminal() { START } else { Duration::ZERO };
        let mut client = connect(&self.socket, patience).map_err(|error| {
            let socket = self.socket.display();
            match error.kind() {
                _ if Client::is_absence(&error) => {
                    anyhow!(
                        "no fibd is listening on {socket}; start one, or choose another with --name"
                    )
                }
                ErrorKind::PermissionDenied => {
                    anyhow!("{socket} is for its owner and group; use sudo")
                }
                _ => anyhow!("cannot reach fibd on {socket}: {error}"),
            }
        })?;
        client.request(request)?;
        Ok(client)
    }

    /// Hands each reply to `take`, but for notes, which are printed.
    pub fn ask(&self, request: &Request, mut take: impl FnMut(Reply) -> Result<()>) -> Result<()> {
        let mut client = self.send(request)?;
        while let Some(reply) = client.reply()? {
            match reply {
                Reply::Note(note) => note.lines().for_each(output::warn),
                reply => take(reply)?,
            }
        }
        Ok(())
    }

    /// The replies that `pick` wants.
    pub fn list<T>(&self, request: &Request, pick: fn(Reply) -> Option<T>) -> Result<Vec<T>> {
        let mut all = Vec::new();
        self.ask(request, |reply| {
            all.extend(pick(reply));
            Ok(())
        })?;
        Ok(all)
    }

    /// The one reply that `pick` wants.
    pub fn one<T>(&self, request: &Request, pick: fn(Reply) -> Option<T>) -> Result<T> {
        Ok(self.list(request, pick)?.pop().ok_or(xorfib_protocol::Error::Malformed)?)
    }

    /// For a request whose success is silent.
    pub fn command(&self, request: &Request) -> Result<()> {
        self.ask(request, |_| Ok(()))
    }
}

fn connect(socket: &Path, patience: Duration) -> io::Result<Client> {
    let start = Instant::now();
    loop {
        match Client::connect(socket) {
            Err(error) if Client::is_absence(&error) && start.elapsed() < patience => {
                thread::sleep(RETRY)
            }
            outcome => return outcome,
        }
    }
}

#[cfg(test)]
mod tests {
    use std::os::unix::net::UnixListener;

    use super::*;

    #[test]
    fn an_agent_that_is_starting_is_waited_for_only_with_patience() {
        let folder = tempfile::tempdir().unwrap();
        let socket = folder.path().join("xf0.sock");
        assert!(connect(&socket, Duration::ZERO).is_err_and(|error| Client::is_absence(&error)));
        thread::scope(|scope| {
            let client = scope.spawn(|| connect(&socket, Duration::from_secs(60)));
            thread::sleep(3 * RETRY);
            let _listener = UnixListener::bind(&socket).unwrap();
            assert!(client.join().unwrap().is_ok());
        });
    }
}
