//! How long a runtime waits for `xorfib-cni`, and for the reference `bridge` plugin.

use std::{
    fs::{self, File},
    os::fd::{AsFd, AsRawFd},
    path::{Path, PathBuf},
    process, thread,
    time::{Duration, Instant},
};

use anyhow::{Context, Result, ensure};
use clap::Args;
use serde::Serialize;
use serde_json::json;
use tempfile::TempDir;
use xorfib_testbed::{Agent, Bed, CONTROL_SOCKET, Namespace, Offloads, PIN_DIR, program};

use super::samples::{Samples, Spread, interleave};
use crate::{
    format::{aligned, duration, grouped},
    output,
    ranges::count,
};

/// What the kernel still does after a command is not charged to the next.
const PAUSE: Duration = Duration::from_millis(20);

#[derive(Args)]
pub struct Options {
    /// How many containers are already connected
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "10,500", value_parser = count(1000))]
    containers: Vec<usize>,
    /// Containers that each plugin adds and deletes, at each size
    #[arg(long, value_name = "N", default_value_t = 31, value_parser = count(1000))]
    rounds: usize,
    /// Set `ipMasq`
    #[arg(long)]
    masquerade: bool,
    /// The folder of the reference plugins
    #[arg(long, value_name = "DIR", default_value = "/usr/lib/cni")]
    plugins: PathBuf,
}

#[derive(Serialize)]
struct Row {
    containers: usize,
    command: &'static str,
    bridge_ns: f64,
    xorfib_ns: f64,
    speedup: Spread,
}

/// One plugin, on a host of its own.
struct Subject<'a> {
    _agent: Option<Agent>,
    bed: Bed,
    plugin: PathBuf,
    plugins: &'a Path,
    /// On a disk, as the agent's store and the leases would be.
    files: TempDir,
    /// None is dropped before the end, as dismantling one holds the kernel's locks for long.
    namespaces: Vec<Namespace>,
}

pub fn run(options: &Options, json: bool) -> Result<()> {
    let mut subjects = [Subject::new(options, false)?, Subject::new(options, true)?];
    let mut sizes = options.containers.clone();
    sizes.sort_unstable();
    let (mut connected, mut rows) = (0, Vec::new());
    let progress = output::progress(sizes.last().map_or(0, |&most| most as u64));
    for containers in sizes {
        for _ in connected..containers {
            subjects.iter_mut().try_for_each(|subject| subject.add().map(drop))?;
            progress.inc(1);
        }
        connected = containers;
        let mut deletions = vec![Samples::default(); subjects.len()];
        let additions = interleave(options.rounds, subjects.len(), |turn| {
            thread::sleep(PAUSE);
            let time = subjects[turn].add()?;
            thread::sleep(PAUSE);
            deletions[turn].0.push(subjects[turn].time("DEL")?);
            Ok(time)
        })?;
        rows.extend([("ADD", additions), ("DEL", deletions)].map(|(command, times)| Row {
            containers,
            command,
            bridge_ns: times[0].spread().median,
            xorfib_ns: times[1].spread().median,
            speedup: times[0].over(&times[1]),
        }));
    }
    drop(progress);
    if json { output::print_json(&rows) } else { output::print(&table(&rows)) }
}

impl<'a> Subject<'a> {
    fn new(options: &'a Options, is_xorfib: bool) -> Result<Self> {
        let (bed, files) = (Bed::with_hosts(0, Offloads::Default)?, TempDir::new_in("/var/tmp")?);
        let mut network = json!({
            "cniVersion": "1.0.0", "name": "bench", "type": "bridge",
            "isDefaultGateway": true, "ipMasq": options.masquerade,
            "ipam": {"type": "host-local", "subnet": "198.18.0.0/16", "dataDir": files.path()},
        });
        let (mut plugin, mut agent) = (options.plugins.join("bridge"), None);
        if is_xorfib {
            plugin = program("xorfib-cni").or_else(|error| {
                Some(options.plugins.join("xorfib-cni")).filter(|path| path.is_file()).ok_or(error)
            })?;
            (network["type"], network["socket"]) = ("xorfib-cni".into(), CONTROL_SOCKET.into());
            let mut fibd = bed.command(program("fibd")?);
            fibd.args([
                "--host-interface",
                "xf0",
                "--socket",
                CONTROL_SOCKET,
                "--pin-dir",
                PIN_DIR,
            ]);
            fibd.arg("--state-dir").arg(files.path().join("state"));
            agent.insert(Agent::spawn(&bed, fibd)?).await_ready(&bed)?;
        }
        fs::write(files.path().join("network"), network.to_string())?;
        Ok(Self {
            _agent: agent,
            bed,
            plugin,
            plugins: &options.plugins,
            files,
            namespaces: vec![],
        })
    }

    fn add(&mut self) -> Result<f64> {
        self.namespaces.push(Namespace::new()?);
        self.time("ADD")
    }

    /// Runs the plugin for the newest container.
    fn time(&self, verb: &str) -> Result<f64> {
        let namespace = self.namespaces.last().context("there is no container")?;
        let path = format!("/proc/{}/fd/{}", process::id(), namespace.as_fd().as_raw_fd());
        let mut command = self.bed.command(&self.plugin);
        command.env("CNI_COMMAND", verb).env("CNI_PATH", self.plugins).env("CNI_NETNS", path);
        command.env("CNI_CONTAINERID", self.namespaces.len().to_string()).env("CNI_IFNAME", "eth0");
        command.stdin(File::open(self.files.path().join("network"))?);
        let (start, plugin) = (Instant::now(), self.plugin.display());
        let output = command.output().with_context(|| format!("cannot run {plugin}"))?;
        let time = start.elapsed();
        ensure!(output.status.success(), "{plugin}: {}", String::from_utf8_lossy(&output.stdout));
        Ok(time.as_secs_f64() * 1e9)
    }
}

fn table(rows: &[Row]) -> String {
    let headings = ["command", "containers", "bridge", "xorfib-cni", "speed-up"].map(String::from);
    let line = |row: &Row| {
        let [bridge, xorfib] = [row.bridge_ns, row.xorfib_ns].map(duration);
        let containers = grouped(row.containers as u64);
        vec![row.command.into(), containers, bridge, xorfib, row.speedup.to_string()]
    };
    aligned(&[headings.into()].into_iter().chain(rows.iter().map(line)).collect::<Vec<_>>())
}
