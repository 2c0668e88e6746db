//! One forwarder under test, among its hosts.

use std::{
    ffi::OsStr,
    fs,
    path::Path,
    process::Command,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use serde_json::Value;
use tempfile::TempDir;
use xorfib_abi::bench;
use xorfib_testbed::{Agent, Bed, Offloads, port_name};

/// One to send, and eight to hear a broadcast.
const HOSTS: usize = 9;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Subject {
    Bridge,
    /// On the tc hook, with cells of this many bits.
    Tc(u32),
    Accelerated,
    /// A bridge whose hosts are set up as for XDP.
    BridgeForXdp,
    Xdp(u32),
}

impl Subject {
    pub fn name(self) -> String {
        match self {
            Self::Bridge => "bridge".into(),
            Self::BridgeForXdp => "bridge, xdp offloads".into(),
            Self::Accelerated => "fibd --bridge".into(),
            Self::Tc(32) => "tc".into(),
            Self::Xdp(32) => "xdp".into(),
            Self::Tc(bits) => format!("tc, {bits}-bit"),
            Self::Xdp(bits) => format!("xdp, {bits}-bit"),
        }
    }

    /// The bridge with the same hosts.
    pub fn peer(self) -> Self {
        if matches!(self, Self::Xdp(_) | Self::BridgeForXdp) {
            Self::BridgeForXdp
        } else {
            Self::Bridge
        }
    }
}

pub struct Rig {
    pub subject: Subject,
    /// How long the entries took to load.
    pub loading: Duration,
    agent: Option<Agent>,
    pub bed: Bed,
    /// On a real disk, as the bed's own files are in memory.
    _store: TempDir,
}

impl Rig {
    /// With static entries: the even [`bench::key`]s on host 1, and the odd ones on host 2.
    pub fn new(subject: Subject, entries: usize) -> Result<Self> {
        let for_xdp = subject.peer() == Subject::BridgeForXdp;
        let bed =
            Bed::with_hosts(HOSTS, if for_xdp { Offloads::ForXdp } else { Offloads::Default })?;
        let store = tempfile::Builder::new().prefix("fiblab").tempdir_in("/var/tmp")?;
        let start = |options: String| {
            let store = ["--state-dir".as_ref(), store.path().as_os_str()];
            Agent::start(&bed, options.split(' ').map(OsStr::new).chain(store))
        };
        let file = bed.path("entries");
        let (agent, loading) = if let Subject::Tc(bits) | Subject::Xdp(bits) = subject {
            let ports: String =
                bed.hosts().map(|host| format!(" --port {}", port_name(host))).collect();
            let agent = start(format!(
                "--hook {} --cell-bits {bits}{ports}",
                if for_xdp { "xdp" } else { "tc" }
            ))?;
            write_entries(&file, entries, "", "static")?;
            (Some(agent), time(bed.fibctl()?.arg("import").arg(&file))?)
        } else {
            bed.bridge(bed.hosts())?;
            // The kernel takes minutes to list a million entries, so the agent hears them added.
            let agent = (subject == Subject::Accelerated)
                .then(|| start("--bridge br0".into()))
                .transpose()?;
            write_entries(&file, entries, "fdb add ", "master static")?;
            (
                agent,
                time(bed.command("bridge").arg("-batch").arg(&file))
                    .context("iproute2's bridge")?,
            )
        };
        fs::remove_file(file)?;
        Ok(Self { subject, loading, agent, bed, _store: store })
    }

    pub fn has_agent(&self) -> bool {
        self.agent.is_some()
    }

    fn process_file(&self, name: &str) -> Result<String> {
        let id = self.agent.as_ref().context("it has no agent")?.process.id();
        Ok(fs::read_to_string(format!("/proc/{id}/{name}"))?)
    }

    /// What the agent has resident; that and all its maps; and the most that it has had resident.
    pub fn megabytes(&self) -> Result<[(f64, &'static str); 3]> {
        let size = |text: &str, field: &str| {
            let number = text.lines().find_map(|it| it.strip_prefix(field)?.strip_suffix("kB"));
            let number = number.context("the kernel does not tell the agent's size")?;
            anyhow::Ok(number.trim().parse::<f64>()? * 1024.0 / 1e6)
        };
        let (own, mappings) = (self.process_file("status")?, self.process_file("smaps")?);
        // The arrays that it has mapped are among both its resident pages and its maps.
        let mapped = mappings.split("anon_inode:bpf-map").skip(1).map(|it| size(it, "Rss:"));
        let unmapped = status(&self.bed, "map_bytes")? / 1e6 - mapped.sum::<Result<f64>>()?;
        let resident = size(&own, "VmRSS:")?;
        Ok([
            (resident, "MB resident"),
            (resident + unmapped, "MB with all maps"),
            (size(&own, "VmHWM:")?, "MB resident at the peak"),
        ])
    }

    /// The time that the agent's main thread has run for. Its others sleep while it is idle.
    pub fn processor_time(&self) -> Result<Duration> {
        let times = self.process_file("schedstat")?;
        Ok(Duration::from_nanos(times.split(' ').next().unwrap_or_default().parse()?))
    }
}

fn write_entries(path: &Path, entries: usize, before: &str, after: &str) -> Result<()> {
    let line = |index| format!("{before}{} dev p{} {after}\n", bench::key(index), 1 + index % 2);
    Ok(fs::write(path, (0..entries as u32).map(line).collect::<String>())?)
}

/// A number from `fibctl status`.
pub fn status(bed: &Bed, field: &str) -> Result<f64> {
    let output = bed.fibctl()?.args(["-j", "status"]).output()?;
    let status: Value = serde_json::from_slice(&output.stdout).context("fibd does not answer")?;
    status[field].as_f64().with_context(|| format!("the status has no {field}"))
}

pub fn succeed(command: &mut Command) -> Result<()> {
    let output = command.output()?;
    ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim_end());
    Ok(())
}

fn time(command: &mut Command) -> Result<Duration> {
    let start = Instant::now();
    succeed(command).map(|()| start.elapsed())
}
