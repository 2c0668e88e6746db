//! Leaving a child no more privileges than the packaged unit gives the agent.

use nix::{
    errno::Errno,
    libc::{self, c_long, c_ulong},
    sys::prctl::{set_keepcaps, set_no_new_privs},
};

const UNIT: &str = include_str!("../../../packaging/fibd@.service");
/// From linux/capability.h.
const NUMBERS: [(&str, c_ulong); 4] =
    [("CAP_NET_ADMIN", 12), ("CAP_NET_RAW", 13), ("CAP_PERFMON", 38), ("CAP_BPF", 39)];
/// `_LINUX_CAPABILITY_VERSION_3`.
const VERSION: u32 = 0x2008_0522;

/// The user and group ID of root.
pub(crate) const ROOT: u32 = 0;

/// Those that the unit allows. It does not allocate, as it runs between `fork` and `exec`.
fn capabilities() -> impl Iterator<Item = c_ulong> {
    let sets = UNIT.lines().filter_map(|line| line.strip_prefix("CapabilityBoundingSet="));
    let names = sets.flat_map(str::split_whitespace);
    names.filter_map(|name| Some(NUMBERS.iter().find(|(known, _)| *known == name)?.1))
}

/// After the next `exec`, this process runs as `user` with just the agent's capabilities. Until
/// then it keeps root's, as the program may lie where that user cannot reach it.
pub(crate) fn confine(user: u32) -> nix::Result<()> {
    set_no_new_privs()?;
    for capability in (0..64).filter(|&it| capabilities().all(|kept| kept != it)) {
        match call(libc::SYS_prctl, [libc::PR_CAPBSET_DROP as _, capability, 0]) {
            // The kernel has no more.
            Err(Errno::EINVAL) => break,
            other => other?,
        }
    }
    if user == ROOT {
        return Ok(());
    }
    set_keepcaps(true)?;
    call(libc::SYS_setgroups, [0; 3])?;
    call(libc::SYS_setresgid, [user.into(); 3])?;
    call(libc::SYS_setresuid, [user.into(); 3])?;
    make_inheritable()?;
    let [ambient, raise] = [libc::PR_CAP_AMBIENT, libc::PR_CAP_AMBIENT_RAISE];
    capabilities().try_for_each(|it| call(libc::SYS_prctl, [ambient as _, raise as _, it]))
}

/// Also makes effective again what the change of user left only permitted.
#[allow(unsafe_code)]
fn make_inheritable() -> nix::Result<()> {
    let mut header = [VERSION, 0];
    let mut halves = [[0_u32; 3]; 2];
    // SAFETY: the header names this thread, and a version that has two halves of three sets.
    Errno::result(unsafe { libc::syscall(libc::SYS_capget, &raw mut header, &raw mut halves) })?;
    for (half, [effective, permitted, inheritable]) in (0..).zip(&mut halves) {
        *effective = *permitted;
        let own = capabilities().filter(|it| it / 32 == half);
        *inheritable = own.map(|it| 1 << (it % 32)).sum();
    }
    // SAFETY: likewise.
    Errno::result(unsafe { libc::syscall(libc::SYS_capset, &raw mut header, &raw const halves) })
        .map(drop)
}

#[allow(unsafe_code)]
fn call(number: c_long, [first, second, third]: [c_ulong; 3]) -> nix::Result<()> {
    let none: c_ulong = 0;
    // SAFETY: the calls that this module makes with it take numbers, and follow no pointer.
    Errno::result(unsafe { libc::syscall(number, first, second, third, none, none) }).map(drop)
}
