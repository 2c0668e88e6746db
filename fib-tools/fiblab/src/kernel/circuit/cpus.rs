//! Keeping work on chosen CPUs.

use std::{sync::LazyLock, thread};

use anyhow::{Result, anyhow};
use nix::{
    sched::{CpuSet, sched_getaffinity, sched_setaffinity},
    unistd::Pid,
};

/// The CPUs that this process may use. The lanes take them from the front.
pub static ALLOWED: LazyLock<Vec<usize>> = LazyLock::new(|| {
    let allowed = sched_getaffinity(Pid::this()).unwrap_or_default();
    (0..CpuSet::count()).filter(|&cpu| allowed.is_set(cpu) == Ok(true)).collect()
});

/// The CPU for what is to stay out of a lane's way.
pub fn spare() -> usize {
    ALLOWED.last().copied().unwrap_or_default()
}

/// Keeps this thread, and those that it starts, on `cpu`.
pub fn pin(cpu: usize) -> Result<()> {
    let mut only = CpuSet::new();
    only.set(cpu)?;
    Ok(sched_setaffinity(Pid::from_raw(0), &only)?)
}

/// Runs `work` on the spare CPU. On a lane's, each frame that it sent would wait for thousands.
pub fn aside<T: Send>(work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
    let outcome = thread::scope(|scope| scope.spawn(|| pin(spare()).and_then(|()| work())).join());
    outcome.map_err(|_| anyhow!("a thread failed"))?
}
