//! The transport to `xorfib-sim`: lines of text over a Unix socket.

use std::{
    io::{self, BufRead, BufReader, Read, Write},
    os::{fd::OwnedFd, unix::net::UnixStream},
    path::Path,
    time::Duration,
};

use socket2::{Domain, SockAddr, Type};

use crate::bus::{Access, Bus};

/// The simulator's first line, with the version of its commands.
const GREETING: &str = "xorfib-sim 1";

/// A simulator that is silent for this long has hung.
const PATIENCE: Duration = Duration::from_secs(2);

/// Commands sent at once. Their answers fit in the socket's buffer, so neither side waits for the
/// other to read.
pub const BURST: usize = 1024;

const MAX_LINE: u64 = 4096;

/// A connection to the simulator.
pub struct Socket(BufReader<UnixStream>);

impl Socket {
    /// Connects, and sends nothing to a server that is not the simulator.
    pub fn connect(path: &Path) -> io::Result<Self> {
        // Unlike std's, this socket has its timeout before `connect`, which waits on a full backlog.
        let socket = socket2::Socket::new(Domain::UNIX, Type::STREAM, None)?;
        socket.set_read_timeout(Some(PATIENCE))?;
        socket.set_write_timeout(Some(PATIENCE))?;
        socket.connect(&SockAddr::unix(path)?)?;
        let mut socket = Self(BufReader::new(OwnedFd::from(socket).into()));
        match socket.line()? {
            line if line == GREETING => Ok(socket),
            line => Err(unexpected(&line)),
        }
    }

    /// Waits this long for each answer from now on.
    pub fn wait_up_to(self, time: Duration) -> io::Result<Self> {
        self.0.get_ref().set_read_timeout(Some(time)).map(|()| self)
    }

    /// Becomes the simulator's one driver.
    pub fn claim(mut self) -> io::Result<Self> {
        match self.ask("claim")?.as_str() {
            "ok" => Ok(self),
            "busy" => Err(io::ErrorKind::ResourceBusy.into()),
            line => Err(unexpected(line)),
        }
    }

    /// Sends a command, and returns the first line of its answer.
    pub fn ask(&mut self, command: &str) -> io::Result<String> {
        self.0.get_mut().write_all(format!("{command}\n").as_bytes())?;
        self.line()
    }

    /// The next line from the simulator.
    pub fn line(&mut self) -> io::Result<String> {
        let mut line = String::new();
        self.0.by_ref().take(MAX_LINE).read_line(&mut line)?;
        match line.pop() {
            Some('\n') => Ok(line),
            Some(_) => Err(unexpected(&line)),
            None => Err(io::Error::other("the simulator closed the connection")),
        }
    }
}

impl Bus for Socket {
    fn run(&mut self, accesses: &[Access]) -> io::Result<Vec<u32>> {
        let (mut values, mut text) = (Vec::new(), Vec::new());
        for burst in accesses.chunks(BURST) {
            text.clear();
            for &access in burst {
                match access {
                    Access::Read(at) => writeln!(text, "r {:x}", at as u8)?,
                    Access::Write(at, value) => writeln!(text, "w {:x} {value:x}", at as u8)?,
                }
            }
            self.0.get_mut().write_all(&text)?;
            for _ in burst.iter().filter(|access| matches!(access, Access::Read(_))) {
                let line = self.line()?;
                values.push(u32::from_str_radix(&line, 16).map_err(|_| unexpected(&line))?);
            }
        }
        Ok(values)
    }
}

/// The error for a line that the simulator should not have sent.
pub fn unexpected(line: &str) -> io::Error {
    let start: String = line.chars().take(80).collect();
    io::Error::new(io::ErrorKind::InvalidData, format!("unexpected answer {start:?}"))
}
