//! Source NAT for containers' addresses: one nftables rule for each, in a table of our own.
//!
//! `nft` is given JSON, in which no name can be taken for a command.

use std::{
    env,
    path::PathBuf,
    process::{Command, Stdio},
};

use anyhow::{Context, Result, ensure};
use ipnet::IpNet;
use serde_json::{Value, json};

use crate::{keys::unsupported, program};

const TABLE: &str = "xorfib_cni";
const CHAIN: &str = "postrouting";
/// `NF_IP_PRI_NAT_SRC`.
const PRIORITY: i32 = 100;

pub struct Rule {
    handle: u64,
    /// The label of its attachment.
    pub label: String,
}

pub struct Masquerade {
    nft: PathBuf,
}

impl Masquerade {
    /// Some runtimes give their plugins no `PATH`, or one without `sbin`.
    pub fn find() -> Result<Self> {
        let mut folders = env::var_os("PATH").unwrap_or_default();
        folders.push(":/usr/sbin:/sbin");
        let nft = program::find("nft", &folders);
        let nft = nft.ok_or_else(|| unsupported("ipMasq", true, "install nftables, for `nft`"))?;
        Ok(Self { nft })
    }

    /// Masquerades what `addresses` send beyond their subnets, all or none of them.
    pub fn add(&self, label: &str, addresses: &[IpNet]) -> Result<()> {
        let rules = addresses.iter().map(|&address| json!({"add": {"rule": rule(label, address)}}));
        let rules: Vec<_> = rules.collect();
        // Declaring a chain again counts as a change to it, which waits for an RCU grace period.
        if self.run(&rules).is_ok() {
            return Ok(());
        }
        let table = json!({"add": {"table": {"family": "inet", "name": TABLE}}});
        let chain = json!({"add": {"chain": {
            "family": "inet", "table": TABLE, "name": CHAIN,
            "type": "nat", "hook": "postrouting", "prio": PRIORITY,
        }}});
        self.run(&[vec![table, chain], rules].concat()).map(drop).context("cannot masquerade")
    }

    pub fn rules(&self) -> Result<Vec<Rule>> {
        let chain = json!({"family": "inet", "table": TABLE, "name": CHAIN});
        let listing = match self.run(&[json!({"list": {"chain": chain}})]) {
            Err(error) if error.to_string().contains("No such file") => return Ok(Vec::new()),
            listing => listing?,
        };
        let listing: Value = serde_json::from_slice(&listing).context("cannot read nft's list")?;
        let items = listing["nftables"].as_array().into_iter().flatten().map(|item| &item["rule"]);
        let parse = |rule: &Value| {
            Some(Rule { handle: rule["handle"].as_u64()?, label: rule["comment"].as_str()?.into() })
        };
        Ok(items.filter_map(parse).collect())
    }

    pub fn delete(&self, is_unwanted: impl Fn(&str) -> bool) -> Result<()> {
        let deletion = |Rule { handle, .. }| {
            let rule = json!({"family": "inet", "table": TABLE, "chain": CHAIN, "handle": handle});
            json!({"delete": {"rule": rule}})
        };
        let unwanted = self.rules()?.into_iter().filter(|rule| is_unwanted(&rule.label));
        let deletions: Vec<_> = unwanted.map(deletion).collect();
        if deletions.is_empty() { Ok(()) } else { self.run(&deletions).map(drop) }
    }

    /// One transaction.
    fn run(&self, commands: &[Value]) -> Result<Vec<u8>> {
        let mut nft = Command::new(&self.nft);
        nft.args(["--json", "--file", "-"]).env("LC_ALL", "C").stderr(Stdio::piped());
        let output = program::run(&mut nft, json!({"nftables": commands}).to_string().as_bytes())?;
        let complaint = String::from_utf8_lossy(&output.stderr);
        ensure!(output.status.success(), "nft failed: {:.500}", complaint.trim());
        Ok(output.stdout)
    }
}

fn rule(label: &str, address: IpNet) -> Value {
    let (protocol, multicast) = match address {
        IpNet::V4(_) => ("ip", json!({"addr": "224.0.0.0", "len": 4})),
        IpNet::V6(_) => ("ip6", json!({"addr": "ff00::", "len": 8})),
    };
    let subnet = json!({"addr": address.network(), "len": address.prefix_len()});
    let compare = |field: &str, op: &str, right: Value| {
        let left = json!({"payload": {"protocol": protocol, "field": field}});
        json!({"match": {"op": op, "left": left, "right": right}})
    };
    let expressions = [
        compare("saddr", "==", json!(address.addr())),
        compare("daddr", "!=", json!({"prefix": subnet})),
        compare("daddr", "!=", json!({"prefix": multicast})),
        json!({"masquerade": null}),
    ];
    json!({"family": "inet", "table": TABLE, "chain": CHAIN, "comment": label, "expr": expressions})
}
