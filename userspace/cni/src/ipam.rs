//! The delegated plugin that hands out addresses.

use std::{env, path::PathBuf, process::Command};

use anyhow::{Context, Result, anyhow, ensure};
use serde_json::{Value, json};

use crate::{
    attachment::{Attachment, variable},
    error::{Code, Coded},
    keys::invalid,
    program,
    result::Outcome,
    version::Version,
};

pub struct Ipam {
    name: String,
    version: Version,
    configuration: Value,
}

impl Ipam {
    pub fn new(name: String, version: Version, configuration: Value) -> Result<Self> {
        ensure!(!name.contains(['/', '\0']), invalid("ipam", "its type must be a file's name"));
        Ok(Self { name, version, configuration })
    }

    pub fn find(&self) -> Result<PathBuf> {
        let folders = variable("CNI_PATH")?;
        program::find(&self.name, folders.as_ref())
            .ok_or_else(|| invalid("ipam", format!("no plugin {:?} is in {folders}", self.name)))
    }

    /// Whether it is known to answer without using the interface, which `dhcp` does not.
    pub fn works_offline(&self) -> bool {
        ["host-local", "static"].contains(&self.name.as_str())
    }

    pub fn add(&self) -> Result<Outcome> {
        let printed = self.call("ADD", Version::V0_3_0, &[])?;
        let assigned: Outcome = serde_json::from_slice(&printed).map_err(|error| {
            Code::Decoding.error(format!("cannot read the result of {}: {error}", self.name))
        })?;
        ensure!(!assigned.ips.is_empty(), "{} gave no address", self.name);
        Ok(assigned)
    }

    pub fn delete(&self) -> Result<()> {
        self.call("DEL", Version::V0_3_0, &[]).map(drop)
    }

    /// A DEL for another attachment than the environment's.
    pub fn release(&self, stale: &Attachment) -> Result<()> {
        let variables = [("CNI_CONTAINERID", &*stale.container), ("CNI_IFNAME", &*stale.ifname)];
        self.call("DEL", Version::V0_3_0, &variables).map(drop)
    }

    pub fn check(&self) -> Result<()> {
        self.call("CHECK", Version::V0_4_0, &[]).map(drop)
    }

    pub fn collect_garbage(&self) -> Result<()> {
        self.call("GC", Version::V1_1_0, &[]).map(drop)
    }

    /// The specification lets a runtime leave `CNI_PATH` out of a STATUS.
    pub fn status(&self) -> Result<()> {
        match env::var_os("CNI_PATH") {
            Some(_) => self.call("STATUS", Version::V1_1_0, &[]).map(drop),
            None => Ok(()),
        }
    }

    /// Distributions ship plugins that are older than their runtimes. Such a plugin is asked again
    /// in its own version, or not at all if `command` came later, in the version `since`.
    fn call(&self, command: &str, since: Version, variables: &[(&str, &str)]) -> Result<Vec<u8>> {
        let answer = self.run(command, &self.configuration, variables);
        // Old plugins have no one code for a command that they do not know.
        let newest = answer.is_err().then(|| self.newest_version());
        match newest.flatten().filter(|&newest| newest < self.version) {
            Some(newest) if newest < since => Ok(Vec::new()),
            Some(newest) => self.run(command, &self.configuration_in(newest), variables),
            None => answer,
        }
    }

    fn newest_version(&self) -> Option<Version> {
        let question = json!({"cniVersion": self.version.to_string()});
        let answer: Value =
            serde_json::from_slice(&self.run("VERSION", &question, &[]).ok()?).ok()?;
        let names = answer["supportedVersions"].as_array()?.iter().filter_map(Value::as_str);
        names.filter_map(Version::named).max()
    }

    fn configuration_in(&self, version: Version) -> Value {
        let mut configuration = self.configuration.clone();
        configuration["cniVersion"] = version.to_string().into();
        if let Some(previous) = configuration.get_mut("prevResult")
            && let Ok(outcome) = serde_json::from_value::<Outcome>(previous.clone())
        {
            *previous = outcome.to_json(version);
        }
        configuration
    }

    fn run(&self, command: &str, input: &Value, variables: &[(&str, &str)]) -> Result<Vec<u8>> {
        let mut plugin = Command::new(self.find()?);
        plugin.env("CNI_COMMAND", command).envs(variables.iter().copied());
        let output = program::run(&mut plugin, input.to_string().as_bytes())?;
        if output.status.success() {
            return Ok(output.stdout);
        }
        let error = match serde_json::from_slice::<Coded>(&output.stdout) {
            Ok(coded) => coded.into(),
            Err(_) => {
                anyhow!("{}: {:.300}", output.status, String::from_utf8_lossy(&output.stdout))
            }
        };
        Err(error).with_context(|| self.name.clone())
    }
}
