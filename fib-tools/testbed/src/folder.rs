//! The switch's files: a memory file system and a bpffs, in a mount namespace of their own.

use std::{
    fs::{self, File},
    os::{fd::AsRawFd, unix::fs::chown},
    path::{Path, PathBuf},
    process::{self, Command},
    sync::Arc,
    thread,
};

use anyhow::{Context, Result, anyhow};
use nix::{
    mount::{MsFlags, mount},
    sched::{CloneFlags, unshare},
};

use crate::process::{Step, before_exec};

/// The mount point. It exists wherever BPF does, and covering it hides only the machine's own pins.
const ROOT: &str = "/sys/fs/bpf";
/// A bpffs holds no ordinary files, so the memory file system is mounted within it.
const FILES: &str = "/sys/fs/bpf/files";
/// The agent's socket, as the bed's commands see it.
pub const CONTROL_SOCKET: &str = "/sys/fs/bpf/files/control";
/// The agent's store, as the bed's commands see it.
pub const STATE_DIR: &str = "/sys/fs/bpf/files/state";
/// The agent's pins, as the bed's commands see them.
pub const PIN_DIR: &str = "/sys/fs/bpf/switch";

pub(crate) struct Folder {
    namespace: Arc<File>,
    root: File,
}

impl Folder {
    pub fn new() -> Result<Self> {
        // A thread cannot return from a mount namespace while others share its root, so one is spent.
        let mounted = thread::Builder::new().spawn(Self::mount)?.join();
        mounted.map_err(|_| anyhow!("mounting panicked"))?
    }

    fn mount() -> Result<Self> {
        const NONE: Option<&str> = None;
        unshare(CloneFlags::CLONE_NEWNS).context("cannot create a mount namespace")?;
        mount(NONE, "/", NONE, MsFlags::MS_REC | MsFlags::MS_SLAVE, NONE)
            .context("cannot keep new mounts private")?;
        for (kind, path) in [("bpf", ROOT), ("tmpfs", FILES)] {
            fs::create_dir_all(path).with_context(|| format!("cannot find or create {path}"))?;
            mount(Some(kind), path, Some(kind), MsFlags::empty(), Some("mode=755"))
                .with_context(|| format!("cannot mount a {kind} file system"))?;
        }
        let namespace = Arc::new(File::open("/proc/thread-self/ns/mnt")?);
        Ok(Self { namespace, root: File::open(ROOT)? })
    }

    pub fn enter(&self, command: &mut Command) {
        before_exec(command, Step::Enter(self.namespace.clone()));
    }

    pub fn give_to(&self, user: u32) -> Result<()> {
        for folder in [ROOT, FILES] {
            chown(self.path(folder), Some(user), Some(user))
                .with_context(|| format!("cannot give {folder} to user {user}"))?;
        }
        Ok(())
    }

    pub fn inside(name: &str) -> PathBuf {
        Path::new(FILES).join(name)
    }

    pub fn path(&self, name: &str) -> PathBuf {
        let inside = Self::inside(name);
        let root = PathBuf::from(format!("/proc/{}/fd/{}", process::id(), self.root.as_raw_fd()));
        root.join(inside.strip_prefix(ROOT).unwrap_or(&inside))
    }
}
