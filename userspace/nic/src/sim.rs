//! The wire side of `xorfib-sim`, for tests. It works beside a [`Mirror`](crate::Mirror).

use std::{fmt::Write, io, path::Path, time::Duration};

use xorfib_layout::{PortId, Vlan};

use crate::socket::{BURST, Socket, unexpected};

/// What the NIC decided about a frame. The VLAN is `None` in a VLAN-unaware switch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mark {
    /// Nothing: the host decides.
    Bypass,
    /// Send it to this port.
    Forward(PortId, Option<Vlan>),
    /// Send it to the VLAN's other ports.
    Flood(Option<Vlan>),
    /// Send it nowhere.
    Drop,
    /// It stays on its link.
    Local,
}

impl Mark {
    fn parse(text: &str) -> io::Result<Self> {
        let number = |word| u16::from_str_radix(word, 16).map_err(|_| unexpected(text));
        Ok(match *text.split(' ').collect::<Vec<_>>() {
            ["bypass"] => Self::Bypass,
            ["forward", port, vid] => Self::Forward(PortId(number(port)?), Vlan::new(number(vid)?)),
            ["flood", vid] => Self::Flood(Vlan::new(number(vid)?)),
            ["drop"] => Self::Drop,
            ["local"] => Self::Local,
            _ => return Err(unexpected(text)),
        })
    }
}

/// A connection to the simulator.
pub struct Client(Socket);

impl Client {
    /// Connects to the simulator that listens at `path`.
    pub fn connect(path: impl AsRef<Path>) -> io::Result<Self> {
        // Unlike a driver, a test has nothing better to do than wait for a busy simulator.
        Socket::connect(path.as_ref())?.wait_up_to(Duration::from_secs(60)).map(Self)
    }

    /// Passes `frame` through the NIC as if it had come in by `port`.
    pub fn inject(&mut self, port: PortId, frame: &[u8]) -> io::Result<Mark> {
        Mark::parse(&self.0.ask(&frame_command("frame", port, frame))?)
    }

    /// [`Self::inject`] for many frames, with far fewer waits.
    pub fn inject_all(&mut self, port: PortId, frames: &[Vec<u8>]) -> io::Result<Vec<Mark>> {
        let mut marks = Vec::new();
        for burst in frames.chunks(BURST) {
            let commands: Vec<_> =
                burst.iter().map(|frame| frame_command("frame", port, frame)).collect();
            marks.push(Mark::parse(&self.0.ask(&commands.join("\n"))?)?);
            for _ in 1..burst.len() {
                marks.push(Mark::parse(&self.0.line()?)?);
            }
        }
        Ok(marks)
    }

    /// Adds `frame` to those that are offered in turn, on every clock, until [`Self::end_loop`].
    pub fn add_to_loop(&mut self, port: PortId, frame: &[u8]) -> io::Result<()> {
        self.order(&frame_command("loop", port, frame))
    }

    /// Returns the marks that each looped frame got, in order and without repeats.
    pub fn end_loop(&mut self) -> io::Result<Vec<Vec<Mark>>> {
        let mut frames = Vec::new();
        let mut line = self.0.ask("marks")?;
        while line != "ok" {
            frames.push(line.split(',').map(Mark::parse).collect::<io::Result<_>>()?);
            line = self.0.line()?;
        }
        Ok(frames)
    }

    /// Returns once the frames that were waiting at the simulator's taps have passed through.
    pub fn drain(&mut self) -> io::Result<()> {
        self.order("drain")
    }

    /// Pulses the NIC's reset.
    pub fn reset(&mut self) -> io::Result<()> {
        self.order("reset")
    }

    fn order(&mut self, command: &str) -> io::Result<()> {
        let line = self.0.ask(command)?;
        if line == "ok" { Ok(()) } else { Err(unexpected(&line)) }
    }
}

fn frame_command(verb: &str, port: PortId, frame: &[u8]) -> String {
    frame.iter().fold(format!("{verb} {:x} ", port.0), |mut text, byte| {
        let _ = write!(text, "{byte:02x}");
        text
    })
}
