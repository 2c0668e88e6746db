//! A switch's namespace and the hosts around it.

use std::{
    ffi::OsStr,
    fs,
    path::PathBuf,
    process::{Command, Stdio},
    sync::{Mutex, MutexGuard, PoisonError},
};

use anyhow::{Context, Result};

use crate::{
    Arrival, CONTROL_SOCKET, Host, Namespace, Offloads, PIN_DIR, STATE_DIR,
    folder::Folder,
    port_name,
    privileges::ROOT,
    process::{Step, before_exec, limit_open_files},
    program,
    wire::Wire,
};

/// A namespace for a switch, and hosts numbered from 1. Host N has the interface `eth0` with the
/// address [`host_mac(N)`](crate::host_mac), and the other end of that veth is the port `pN`.
pub struct Bed {
    switch: Namespace,
    folder: Folder,
    hosts: Vec<Host>,
    wire: Mutex<Wire>,
    /// Who runs the agents.
    user: u32,
}

impl Bed {
    /// A bed with `count` hosts.
    pub fn with_hosts(count: usize, offloads: Offloads) -> Result<Self> {
        // Every host takes three descriptors.
        limit_open_files(u64::MAX)?;
        let mut bed = Self {
            switch: Namespace::new()?,
            folder: Folder::new()?,
            hosts: Vec::new(),
            wire: Mutex::new(Wire::new()?),
            user: ROOT,
        };
        for _ in 0..count {
            bed.add_host(offloads)?;
        }
        Ok(bed)
    }

    /// Adds a host in a namespace of its own, and gives its number.
    pub fn add_host(&mut self, offloads: Offloads) -> Result<usize> {
        let number = self.adopt(Namespace::new()?, "eth0");
        self.plug(number, offloads)?;
        Ok(number)
    }

    /// Counts an interface that was made some other way as a host, and gives its number.
    pub fn adopt(&mut self, namespace: Namespace, interface: &str) -> usize {
        self.hosts.push(Host { namespace, interface: interface.to_owned() });
        self.hosts.len()
    }

    /// Gives a host a new veth, after its old one was deleted.
    pub fn plug(&self, number: usize, offloads: Offloads) -> Result<()> {
        self.wire().forget(number)?;
        self.host(number).plug(&self.switch, number, offloads)
    }

    /// Joins these hosts' ports in a Linux bridge, `br0`, with bridge netfilter off.
    pub fn bridge(&self, hosts: impl IntoIterator<Item = usize>) -> Result<()> {
        for family in ["arp", "ip", "ip6"] {
            self.switch.set_if_present(&format!("bridge/bridge-nf-call-{family}tables"), "0")?;
        }
        let mut netlink = self.switch.netlink()?;
        netlink.add_bridge("br0")?;
        let bridge = self.switch.link("br0")?.index;
        for number in hosts {
            netlink.set_master(self.switch.link(&port_name(number))?.index, Some(bridge))?;
        }
        Ok(netlink.set_up(bridge, true)?)
    }

    /// The namespace that holds the ports.
    pub fn switch(&self) -> &Namespace {
        &self.switch
    }

    /// The host with this number, which must exist.
    pub fn host(&self, number: usize) -> &Host {
        &self.hosts[number - 1]
    }

    /// The numbers of all hosts.
    pub fn hosts(&self) -> impl Iterator<Item = usize> + use<> {
        1..=self.hosts.len()
    }

    /// Sends frames from one host and gives the copies of each, in the order of their hosts.
    ///
    /// A frame is known by its last eight bytes, which [`Frame`](crate::Frame) makes unique. The
    /// first sweep opens a packet socket on every host, which slows other traffic from then on.
    pub fn sweep(&self, from: usize, frames: &[Vec<u8>]) -> Result<Vec<Vec<Arrival>>> {
        let mut wire = self.wire();
        for number in self.hosts() {
            wire.listen(number, self.host(number))?;
        }
        wire.sweep(from, frames)
    }

    /// Has each sweep also wait for `relay`, which returns once a program that carries frames
    /// between taps has none left.
    pub fn settle_with(&self, relay: impl FnMut() -> Result<()> + Send + 'static) {
        self.wire().relay = Box::new(relay);
    }

    /// A command that will run in the switch's namespace, with the bed's files, in `/`.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.switch.command(program);
        self.folder.enter(&mut command);
        before_exec(&mut command, Step::UsualOpenFiles);
        command.stdin(Stdio::null());
        command
    }

    /// Has this user and group ID run the agents, in place of root. Call it before the first.
    pub fn run_agents_as(&mut self, user: u32) -> Result<()> {
        self.user = user;
        self.folder.give_to(user)
    }

    /// `fibd` with no arguments, and only the capabilities that the packaged unit leaves it.
    pub fn bare_fibd(&self) -> Result<Command> {
        let mut command = self.command(program("fibd")?);
        before_exec(&mut command, Step::Confine(self.user));
        Ok(command)
    }

    /// That `fibd`, told to keep its socket, store and pins in the bed.
    pub fn fibd(&self) -> Result<Command> {
        let mut command = self.bare_fibd()?;
        command.args(["--socket", CONTROL_SOCKET, "--state-dir", STATE_DIR, "--pin-dir", PIN_DIR]);
        Ok(command)
    }

    /// `fibctl`, told of the bed's agent.
    pub fn fibctl(&self) -> Result<Command> {
        let mut command = self.command(program("fibctl")?);
        command.args(["--socket", CONTROL_SOCKET]);
        Ok(command)
    }

    /// Writes a file, and gives the path by which the bed's commands see it.
    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> Result<PathBuf> {
        fs::write(self.path(name), contents).with_context(|| format!("cannot write {name}"))?;
        Ok(Folder::inside(name))
    }

    /// A path by which any process reaches one of the bed's files: [`CONTROL_SOCKET`],
    /// [`STATE_DIR`], [`PIN_DIR`], or a plain name for a file of the caller's own. It leads through
    /// `/proc`, where an agent lacks the privileges to follow it: see [`write`](Self::write).
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path(name)
    }

    fn wire(&self) -> MutexGuard<'_, Wire> {
        self.wire.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
