//! Asking the agent.

use std::{io::ErrorKind, path::PathBuf};

use anyhow::{Result, anyhow};
use xorfib_protocol::{Client, Reply, Request};

use crate::output;

pub struct Agent {
    socket: PathBuf,
}

impl Agent {
    pub fn at(socket: PathBuf) -> Self {
        Self { socket }
    }

    pub fn send(&self, request: &Request) -> Result<Client> {
        let mut client = Client::connect(&self.socket).map_err(|error| {
            let socket = self.socket.display();
            match error.kind() {
                ErrorKind::NotFound | ErrorKind::ConnectionRefused => {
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
