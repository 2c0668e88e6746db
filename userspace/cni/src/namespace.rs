//! The host's network namespace, or a container's.

use std::{
    fs::{self, File},
    io::ErrorKind,
    os::{
        fd::{AsFd, BorrowedFd},
        unix::fs::{MetadataExt, OpenOptionsExt},
    },
    thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use nix::sched::{CloneFlags, setns};
use xorfib_net::{Link, Netlink};

use crate::error::Code;

/// How long the kernel may take to bring a link or an address into use.
const SETTLING: Duration = Duration::from_secs(10);

pub struct Namespace {
    file: File,
    pub netlink: Netlink,
}

impl Namespace {
    pub fn host() -> Result<Self> {
        Ok(Self { file: current()?, netlink: Netlink::open()? })
    }

    /// The one at `path`, which came from `CNI_NETNS`.
    pub fn container(path: &str) -> Result<Self> {
        let refusal = |code: Code, why: String| code.error(format!("CNI_NETNS {path}: {why}"));
        // A FIFO would otherwise keep it waiting.
        let opened = File::options().read(true).custom_flags(libc::O_NONBLOCK).open(path);
        let file = opened.map_err(|error| {
            let is_gone = error.kind() == ErrorKind::NotFound;
            refusal(if is_gone { Code::NoContainer } else { Code::Environment }, error.to_string())
        })?;
        let identity = |file: &File| file.metadata().map(|it| (it.dev(), it.ino()));
        ensure!(
            identity(&file)? != identity(&current()?)?,
            refusal(Code::Environment, "it is the host's own namespace".into())
        );
        let netlink = within(&file, Netlink::open)
            .map_err(|error| refusal(Code::Environment, format!("{error:#}")))??;
        Ok(Self { file, netlink })
    }

    /// The link with this name, which must exist.
    pub fn link(&mut self, name: &str) -> Result<Link> {
        self.netlink.link_by_name(name)?.with_context(|| format!("there is no interface {name}"))
    }

    /// Writes a setting under `/proc/sys/net`, unless it has that value or this kernel lacks it.
    pub fn set(&self, setting: &str, value: &str) -> Result<()> {
        let path = format!("/proc/sys/net/{setting}");
        let written = within(&self.file, || match fs::read_to_string(&path) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            Ok(present) if present.trim() == value => Ok(()),
            _ => fs::write(&path, value),
        });
        written?.with_context(|| format!("cannot set {path}"))
    }

    /// Keeps the switch's end of a veth from speaking for the host, or being configured by a
    /// container's router advertisement. Where `/proc/sys` is read-only it works without.
    pub fn silence(&self, name: &str) {
        let _ = self.set(&format!("ipv6/conf/{name}/disable_ipv6"), "1");
    }

    /// Waits until frames can leave a link: its queue starts some time after the carrier comes.
    pub fn await_carrier(&mut self, name: &str) -> Result<Link> {
        self.wait_for(&format!("a carrier on {name}"), |namespace| {
            Ok(Some(namespace.link(name)?).filter(|link| link.operational))
        })
    }

    pub fn wait_for<T>(
        &mut self,
        what: &str,
        mut look: impl FnMut(&mut Self) -> Result<Option<T>>,
    ) -> Result<T> {
        let start = Instant::now();
        loop {
            if let Some(found) = look(self)? {
                return Ok(found);
            }
            ensure!(start.elapsed() < SETTLING, "waited {SETTLING:?} for {what}");
            thread::sleep(start.elapsed() / 8);
        }
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.as_fd()
    }
}

fn current() -> Result<File> {
    File::open("/proc/thread-self/ns/net").context("cannot open this network namespace")
}

/// Sockets and the files of `/proc/sys/net` belong to the namespace in which they were opened.
fn within<T>(namespace: &File, work: impl FnOnce() -> T) -> Result<T> {
    let enter = |file: &File| {
        setns(file, CloneFlags::CLONE_NEWNET).context("cannot enter it as a network namespace")
    };
    let home = current()?;
    enter(namespace)?;
    let outcome = work();
    enter(&home).map(|()| outcome)
}
