//! A network namespace that only file descriptors keep alive.

use std::{
    ffi::OsStr,
    fs::{self, File},
    io,
    os::fd::{AsFd, BorrowedFd},
    process::Command,
    sync::Arc,
};

use anyhow::{Context, Result};
use nix::sched::{CloneFlags, setns, unshare};
use xorfib_net::{Link, Netlink};

use crate::{
    process::{Step, before_exec},
    wait_for,
};

const LOOPBACK: u32 = 1;

/// A network namespace. Clones share it.
#[derive(Clone, Debug)]
pub struct Namespace(Arc<File>);

/// Takes the thread back to where it was, after a panic too.
struct Return(Namespace);

impl Drop for Return {
    fn drop(&mut self) {
        setns(&self.0, CloneFlags::CLONE_NEWNET).expect("a thread may return to its namespace");
    }
}

impl Namespace {
    /// A namespace with only a loopback interface. New interfaces have IPv6 off, so that they
    /// send nothing unasked.
    pub fn new() -> Result<Self> {
        let home = Self::current()?;
        unshare(CloneFlags::CLONE_NEWNET)
            .map_err(io::Error::from)
            .context("cannot create a network namespace, which takes root; try sudo")?;
        let _return = Return(home);
        let namespace = Self::current()?;
        namespace.set_if_present("ipv6/conf/default/disable_ipv6", "1")?;
        Netlink::open()?.set_up(LOOPBACK, true)?;
        Ok(namespace)
    }

    fn current() -> Result<Self> {
        let path = "/proc/thread-self/ns/net";
        Ok(Self(Arc::new(File::open(path).with_context(|| format!("cannot open {path}"))?)))
    }

    /// Runs `work` inside. The sockets, threads and processes that it makes stay there.
    pub fn run<T, E>(&self, work: impl FnOnce() -> Result<T, E>) -> Result<T>
    where
        E: Into<anyhow::Error>,
    {
        let home = Self::current()?;
        setns(self, CloneFlags::CLONE_NEWNET).context("cannot enter a network namespace")?;
        let _return = Return(home);
        work().map_err(Into::into)
    }

    /// A command that will run inside.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        before_exec(&mut command, Step::Enter(self.0.clone()));
        command
    }

    /// A netlink connection to it.
    pub fn netlink(&self) -> Result<Netlink> {
        self.run(Netlink::open)
    }

    /// The link with this name, which must exist.
    pub fn link(&self, name: &str) -> Result<Link> {
        self.netlink()?.link_by_name(name)?.with_context(|| format!("there is no interface {name}"))
    }

    /// Waits until frames can leave through a link. The kernel starts its queue some time after
    /// the carrier comes.
    pub fn await_carrier(&self, name: &str) -> Result<()> {
        wait_for(&format!("a carrier on {name}"), || Ok(self.link(name)?.operational.then_some(())))
    }

    /// Writes a setting under `/proc/sys/net`, unless this kernel lacks it.
    pub fn set_if_present(&self, setting: &str, value: &str) -> Result<()> {
        self.run(|| match fs::write(format!("/proc/sys/net/{setting}"), value) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(()),
            other => other.with_context(|| format!("cannot set net/{setting}")),
        })
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}
