//! The asking side of a connection.

use std::{
    io::{self, BufReader, Read, Write},
    os::unix::net::UnixStream,
    path::Path,
    time::Duration,
};

use serde::Serialize;

use crate::{Error, HEADER_BYTES, ROWS_PER_MESSAGE, Reply, Request, Row, body_len, decode, encode};

/// A busy agent sends [`Reply::Working`] more often than this.
const PATIENCE: Duration = Duration::from_secs(30);

pub struct Client(BufReader<UnixStream>);

impl Client {
    pub fn connect(socket: &Path) -> io::Result<Self> {
        let client = Self(BufReader::new(UnixStream::connect(socket)?));
        client.set_patience(PATIENCE).map(|()| client)
    }

    /// Whether this error of [`Self::connect`] means that no agent listens.
    pub fn is_absence(error: &io::Error) -> bool {
        matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::ConnectionRefused)
    }

    /// Sets how long the agent may be silent.
    pub fn set_patience(&self, patience: Duration) -> io::Result<()> {
        self.0.get_ref().set_read_timeout(Some(patience))?;
        self.0.get_ref().set_write_timeout(Some(patience))
    }

    pub fn request(&mut self, request: &Request) -> Result<(), Error> {
        self.send(request)
    }

    /// Sends the rows that a [`Request::Import`] announced, once the agent is ready for them.
    pub fn rows(&mut self, rows: &[Row]) -> Result<(), Error> {
        let Some(Reply::Ready) = self.reply()? else { return Err(Error::Malformed) };
        rows.chunks(ROWS_PER_MESSAGE).try_for_each(|rows| self.send(&rows))
    }

    /// The next reply, or `None` after the last.
    pub fn reply(&mut self) -> Result<Option<Reply>, Error> {
        loop {
            let mut header = [0; HEADER_BYTES];
            self.0.read_exact(&mut header)?;
            let mut body = vec![0; body_len(header)?];
            self.0.read_exact(&mut body)?;
            return match decode(&body)? {
                Reply::Working => continue,
                Reply::Done => Ok(None),
                Reply::Refused(reason) => Err(Error::Refused(reason)),
                reply => Ok(Some(reply)),
            };
        }
    }

    fn send(&mut self, message: &impl Serialize) -> Result<(), Error> {
        match self.0.get_mut().write_all(&encode(message)?).map_err(Error::from) {
            // An agent that hangs up says why first.
            Err(Error::Gone) => self.reply().and(Err(Error::Gone)),
            sent => sent,
        }
    }
}
