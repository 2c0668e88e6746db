//! `fibctl demo`: a whole switch in throwaway namespaces, with every delivery checked.
//!
//! There is nothing to clean up. The namespaces have no names, and the agent dies with this
//! process, however that ends.

mod account;
mod delivery;
mod plan;

use std::{ffi::OsStr, fs, net::Ipv4Addr, path::Path, time::Instant};

use anyhow::{Context, Result, bail, ensure};
use aya::maps::{HashMap, IterableMap, MapData};
use serde_json::{Value, json};
use xorfib_testbed::{Agent, Bed, Offloads, host_mac, port_name, wait_for};

use crate::output::grouped;
use account::Account;
use plan::{Plan, SENDER};

const STRANGERS: usize = 1000;
/// The hosts that ping one another.
const TALKERS: [usize; 3] = [1, 2, 3];

/// Runs the demo on the table in `file`, or on a generated one.
pub fn run(file: Option<&Path>, json: bool) -> Result<()> {
    let plan = match file {
        Some(path) => Plan::of_table(path, &xorfib_reader::read_path(path)?)?,
        None => Plan::generated(),
    };
    let bed = Bed::with_hosts(plan.hosts, Offloads::ForXdp)?;
    let mut demo = Demo { plan, bed, account: Account::new(json) };
    let _agent = demo.attach()?;
    demo.learn()?;
    demo.load()?;
    let fault = demo.deliver()?;
    demo.measure()?;
    demo.account.finish()?;
    match fault {
        Some(fault) => bail!("frames were misdelivered; the first, to {fault}"),
        None => Ok(()),
    }
}

struct Demo {
    plan: Plan,
    bed: Bed,
    account: Account,
}

impl Demo {
    fn attach(&mut self) -> Result<Agent> {
        let config = self.bed.write("config.toml", self.plan.config())?;
        let agent = Agent::start(&self.bed, ["--config".as_ref(), config.as_os_str()])?;
        let hosts = self.plan.hosts;
        for name in self.bed.hosts().map(port_name) {
            ensure!(self.bed.switch().link(&name)?.xdp_program.is_some(), "{name} runs no XDP");
        }
        let words =
            format!("{hosts} hosts in throwaway namespaces, each on a port with native XDP");
        self.account.step("Switch", &words, json!({ "hosts": hosts, "hook": "xdp" }))?;
        Ok(agent)
    }

    fn learn(&mut self) -> Result<()> {
        let address = |host| Ipv4Addr::new(192, 0, 2, host as u8);
        for host in TALKERS {
            self.bed.host(host).add_address(address(host).into(), 24)?;
        }
        for &host in &TALKERS[1..] {
            self.bed.host(TALKERS[0]).ping(address(host))?;
        }
        for host in TALKERS {
            let (mac, port) = (host_mac(host).to_string(), port_name(host));
            wait_for(&format!("{mac} to be learned on {port}"), || {
                let rows = self.ask(["-j", "show", "dev", &port])?;
                Ok((rows[0]["mac"] == mac).then_some(()))
            })?;
            // From here on the table is to hold the plan's entries and no others.
            self.ask(["port", "set", &port, "learning", "off"])?;
        }
        self.ask(["flush"])?;
        let count = TALKERS.len();
        let words = format!("{count} hosts pinged, and each was learned on its port");
        self.account.step("Learning", &words, json!({ "learned": count }))
    }

    fn load(&mut self) -> Result<()> {
        let path = self.bed.path("entries");
        fs::write(&path, self.plan.lines())?;
        let start = Instant::now();
        // Static, so that none ages or moves meanwhile.
        self.ask(["import".as_ref(), path.as_os_str(), "static".as_ref()])?;
        let seconds = start.elapsed().as_secs_f64();
        let (entries, vlans) = (self.plan.entries.len() as u64, self.plan.vlans());
        let spread =
            if vlans > 1 { format!(" in {} VLANs", grouped(vlans as u64)) } else { "".into() };
        let words = format!("{} entries{spread}, {}", grouped(entries), self.plan.origin);
        let facts = json!({ "entries": entries, "vlans": vlans, "load_seconds": seconds });
        self.account.step("Table", &format!("{words}, loaded in {seconds:.2} s"), facts)
    }

    /// Gives the first misdelivery, if there is one.
    fn deliver(&mut self) -> Result<Option<String>> {
        let Self { plan, bed, account } = self;
        let source = host_mac(SENDER);
        let entries = plan.entries.iter().map(|(&key, &host)| (key, vec![host]));
        let known = delivery::check(bed, source, entries)?;
        let words = format!(
            "{} of {} frames, one to each entry, reached its host and no other",
            grouped(known.right),
            grouped(known.sent)
        );
        account.step("Known", &words, json!({ "delivered": known.right }))?;

        let everyone = |vlan| plan.members[&vlan].iter().copied().collect();
        let strangers = plan.strangers().take(STRANGERS).map(|key| (key, everyone(key.vlan())));
        let unknown = delivery::check(bed, source, strangers)?;
        let words = format!(
            "{} of {} frames to other addresses were flooded{}",
            grouped(unknown.right),
            grouped(unknown.sent),
            if plan.vlans() > 1 { ", each within its VLAN" } else { "" }
        );
        let wrong = known.sent - known.right + unknown.sent - unknown.right;
        let facts =
            json!({ "strangers": unknown.sent, "flooded": unknown.right, "misdelivered": wrong });
        account.step("Unknown", &words, facts)?;
        Ok(known.first_fault.or(unknown.first_fault))
    }

    fn measure(&mut self) -> Result<()> {
        let table = self.ask(["-j", "status"])?["table_bytes"].as_u64();
        let table = table.context("the agent does not tell its table's size")?;
        let hash_map = self.hash_map_bytes().context("cannot fill a BPF hash map to compare")?;
        let each = |bytes| bytes as f64 / self.plan.entries.len() as f64;
        let words = format!(
            "{} bytes ({:.1} an entry); a BPF hash map of the same entries takes {} ({:.1})",
            grouped(table),
            each(table),
            grouped(hash_map),
            each(hash_map)
        );
        let facts = json!({ "table_bytes": table, "bpf_hash_bytes": hash_map });
        self.account.step("Size", &words, facts)
    }

    /// What the kernel charges for a hash map that holds the entries and has no room to spare.
    fn hash_map_bytes(&self) -> Result<u64> {
        let mut map = HashMap::<MapData, u64, u32>::create(self.plan.entries.len().try_into()?, 0)?;
        for (key, &host) in &self.plan.entries {
            map.insert(key.0, host as u32, 0)?;
        }
        xorfib_datapath::map_bytes(map.map().fd())
    }

    /// Runs `fibctl` as an operator would, and gives the JSON that it prints, if any.
    fn ask(&self, words: impl IntoIterator<Item: AsRef<OsStr>>) -> Result<Value> {
        let output = self.bed.fibctl()?.args(words).output()?;
        ensure!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr).trim_end());
        if output.stdout.is_empty() {
            return Ok(Value::Null);
        }
        Ok(serde_json::from_slice(&output.stdout)?)
    }
}
