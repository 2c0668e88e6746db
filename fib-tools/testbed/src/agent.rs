//! A real `fibd` on a bed.

use std::{
    ffi::OsStr,
    fs::File,
    os::unix::fs::FileExt,
    process::Command,
    sync::atomic::{AtomicUsize, Ordering},
};

use anyhow::{Context, Result, bail};

use crate::{Bed, CONTROL_SOCKET, Process, wait_for};

static NEXT_LOG: AtomicUsize = AtomicUsize::new(0);

/// A running agent, killed when dropped.
pub struct Agent {
    /// For sending it signals.
    pub process: Process,
    log: File,
}

impl Agent {
    /// Starts `fibd` with these further arguments, and waits until its ports forward.
    pub fn start(bed: &Bed, arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Result<Self> {
        let mut command = bed.fibd()?;
        command.args(arguments);
        let mut agent = Self::spawn(bed, command)?;
        agent.await_ready(bed)?;
        Ok(agent)
    }

    /// Starts an agent's command, and keeps what it prints.
    pub fn spawn(bed: &Bed, mut command: Command) -> Result<Self> {
        let path = bed.path(&format!("log{}", NEXT_LOG.fetch_add(1, Ordering::Relaxed)));
        let log = File::create_new(path)?;
        command.stdout(log.try_clone()?).stderr(log.try_clone()?);
        Ok(Self { process: Process::spawn(command)?, log })
    }

    /// Waits until `fibctl status` succeeds. An error quotes the log.
    pub fn await_ready(&mut self, bed: &Bed) -> Result<()> {
        let ready = wait_for("its first answer", || {
            if let Some(status) = self.process.ended()? {
                bail!("it ended with {status}");
            }
            let answers = bed.path(CONTROL_SOCKET).exists()
                && bed.fibctl()?.arg("status").output()?.status.success();
            Ok(answers.then_some(()))
        });
        ready.with_context(|| format!("fibd did not start: {}", self.log().trim_end()))
    }

    /// All that it has printed.
    pub fn log(&self) -> String {
        let mut bytes = vec![0; self.log.metadata().map_or(0, |file| file.len() as usize)];
        match self.log.read_exact_at(&mut bytes, 0) {
            Ok(()) => String::from_utf8_lossy(&bytes).into_owned(),
            Err(error) => format!("(cannot read the log: {error})"),
        }
    }
}
