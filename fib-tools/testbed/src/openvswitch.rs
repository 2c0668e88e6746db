//! Open vSwitch on a bed, as a peer.

use std::{
    path::Path,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};

use crate::{Bed, CONTROL_SOCKET, Process, patience, wait_for};

/// Its two daemons, which forward in user space and are killed when this is dropped.
pub struct OpenVswitch {
    /// `ovs-vswitchd`, for sending it signals.
    pub switch: Process,
    _database: Process,
}

impl OpenVswitch {
    /// Makes a bridge, `br0`. `settings` are further commands of `ovs-vsctl`, with `--` between them.
    pub fn start(bed: &Bed, settings: &str) -> Result<Self> {
        succeed(command(bed, "ovsdb-tool create"))
            .context("Open vSwitch is needed; Debian calls it openvswitch-switch")?;
        let daemon = |line: &str| {
            let mut command = command(bed, line);
            command.stdout(Stdio::null()).stderr(Stdio::null());
            Process::spawn(command)
        };
        let database = daemon("ovsdb-server --remote=punix:db.sock")?;
        wait_for("ovsdb-server", || Ok(bed.path("db.sock").exists().then_some(())))?;
        let switch = daemon("ovs-vswitchd --disable-system --pidfile")?;
        let seconds = patience().as_secs();
        let bridge = "add-br br0 -- set bridge br0 datapath_type=netdev";
        Self::run(bed, &format!("ovs-vsctl --timeout={seconds} {bridge} -- {settings}"))?;
        Ok(Self { switch, _database: database })
    }

    /// Runs one of its programs, which must succeed. `line` is split at white space.
    pub fn run(bed: &Bed, line: &str) -> Result<()> {
        succeed(command(bed, line))
    }
}

/// One of its programs, told to keep all its files in the bed.
fn command(bed: &Bed, line: &str) -> Command {
    let mut words = line.split_whitespace();
    let mut command = bed.command(words.next().unwrap_or_default());
    let folder = Path::new(CONTROL_SOCKET).with_file_name("");
    for variable in ["OVS_RUNDIR", "OVS_DBDIR", "OVS_LOGDIR", "OVS_SYSCONFDIR"] {
        command.env(variable, &folder);
    }
    command.args(words);
    command
}

/// Runs a command that must succeed.
pub(crate) fn succeed(mut command: Command) -> Result<()> {
    let name = command.get_program().display().to_string();
    let output = command.output().with_context(|| format!("cannot run {name}"))?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim_end());
    Ok(())
}
