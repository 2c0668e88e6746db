//! Finding the switch's programs, and running them so that none is left behind.

use std::{
    env,
    fs::File,
    io,
    os::unix::process::CommandExt,
    path::PathBuf,
    process::{Child, ChildStdout, Command, ExitStatus},
    sync::{Arc, mpsc},
    thread,
};

use anyhow::{Context, Result};
use nix::{
    errno::Errno,
    sched::{CloneFlags, setns},
    sys::{
        prctl::set_pdeathsig,
        resource::{Resource, getrlimit, setrlimit},
        signal::{Signal, kill},
    },
    unistd::{Pid, getppid},
};

use crate::{privileges::confine, wait_for};

/// The environment variable that names the folder of `fibd` and `fibctl`.
pub const BIN_DIR_VARIABLE: &str = "XORFIB_BIN_DIR";

/// The limit on open files that a login shell or systemd gives a process.
const USUAL_OPEN_FILES: u64 = 1024;

/// Finds one of the switch's programs: in the folder that [`BIN_DIR_VARIABLE`] names, or else
/// beside the running executable, or else on `PATH`.
pub fn program(name: &str) -> Result<PathBuf> {
    let folders: Vec<PathBuf> = match env::var_os(BIN_DIR_VARIABLE) {
        Some(folder) => vec![folder.into()],
        None => {
            let mut own = env::current_exe()?;
            own.pop();
            // Cargo keeps test executables one level below the programs.
            if own.ends_with("deps") {
                own.pop();
            }
            let path = env::var_os("PATH").unwrap_or_default();
            [own].into_iter().chain(env::split_paths(&path)).collect()
        }
    };
    let found = folders.iter().map(|folder| folder.join(name)).find(|path| path.is_file());
    let found = found.with_context(|| {
        format!("cannot find {name} in {}; build or install it", folders[0].display())
    })?;
    Ok(std::path::absolute(found)?)
}

/// Something that a child does between `fork` and `exec`.
pub(crate) enum Step {
    /// Enter a namespace. A mount namespace also changes the working directory to its root.
    Enter(Arc<File>),
    /// Be killed when the thread that forked it ends.
    DieWith(Pid),
    /// Give up the test bed's raised limit, which would hide a program's need for one.
    UsualOpenFiles,
    /// Become this user, with the packaged unit's capabilities and no others.
    Confine(u32),
}

impl Step {
    fn take(&self) -> nix::Result<()> {
        match self {
            Self::Enter(namespace) => setns(namespace, CloneFlags::empty()),
            Self::DieWith(parent) => {
                set_pdeathsig(Signal::SIGKILL)?;
                if getppid() == *parent { Ok(()) } else { Err(Errno::ESRCH) }
            }
            Self::UsualOpenFiles => limit_open_files(USUAL_OPEN_FILES),
            Self::Confine(user) => confine(*user),
        }
    }
}

#[allow(unsafe_code)]
pub(crate) fn before_exec(command: &mut Command, step: Step) {
    // SAFETY: every step makes only system calls; it neither allocates nor locks.
    unsafe { command.pre_exec(move || step.take().map_err(io::Error::from)) };
}

/// Sets the soft limit on open files, as far as the hard one allows.
pub(crate) fn limit_open_files(wanted: u64) -> nix::Result<()> {
    let (_, hard) = getrlimit(Resource::RLIMIT_NOFILE)?;
    setrlimit(Resource::RLIMIT_NOFILE, wanted.min(hard), hard)
}

/// A child that is killed when this is dropped or this process ends.
pub struct Process {
    child: Child,
    /// The kernel ties a child to the thread that forked it. That thread lasts as long as this.
    _parent: mpsc::Sender<()>,
}

impl Process {
    /// Starts `command`, out of reach of the terminal's signals.
    pub fn spawn(mut command: Command) -> Result<Self> {
        let name = command.get_program().display().to_string();
        before_exec(command.process_group(0), Step::DieWith(Pid::this()));
        let (started, child) = mpsc::channel();
        let (_parent, dropped) = mpsc::channel();
        thread::Builder::new().spawn(move || {
            let child = command.spawn();
            drop(command);
            if started.send(child).is_ok() {
                let _ = dropped.recv();
            }
        })?;
        Ok(Self { child: child.recv()?.with_context(|| format!("cannot run {name}"))?, _parent })
    }

    /// Its process ID.
    pub fn id(&self) -> u32 {
        self.child.id()
    }

    /// Its standard output, if that is a pipe and was not taken before.
    pub fn stdout(&mut self) -> Option<ChildStdout> {
        self.child.stdout.take()
    }

    /// Sends it a signal, unless it has ended.
    pub fn signal(&mut self, signal: Signal) -> Result<()> {
        if self.ended()?.is_none() {
            kill(Pid::from_raw(self.id().cast_signed()), signal)?;
        }
        Ok(())
    }

    /// How it ended, if it has.
    pub fn ended(&mut self) -> Result<Option<ExitStatus>> {
        Ok(self.child.try_wait()?)
    }

    /// Sends it a signal and waits for its end.
    pub fn stop(&mut self, signal: Signal) -> Result<ExitStatus> {
        self.signal(signal)?;
        wait_for(&format!("an exit on {signal}"), || self.ended())
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        // Neither fails unless the child is gone already.
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
