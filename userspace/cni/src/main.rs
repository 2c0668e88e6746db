//! A plugin for the Container Network Interface, versions 0.3.0 to 1.1.0.
//!
//! A container gets a veth pair, whose other end becomes a transient port of a running switch.
//! The plugin keeps no files: all that it makes is named after the [`Attachment`], so DEL and GC
//! find it with neither the container's namespace nor the agent.

mod add;
mod agent;
mod attachment;
mod check;
mod config;
mod error;
mod gateway;
mod ipam;
mod keys;
mod masquerade;
mod namespace;
mod program;
mod remove;
mod result;
mod settings;
mod version;

use std::{
    env,
    io::{self, Read, Write},
    process::ExitCode,
};

use anyhow::{Result, ensure};
use serde_json::{Value, json};

use crate::{
    attachment::{Attachment, variable},
    config::Network,
    error::Code,
    keys::Keys,
    settings::Settings,
    version::Version,
};

/// GC's list of attachments is the only large part of a configuration.
const MAX_INPUT_BYTES: u64 = 4 << 20;

fn main() -> ExitCode {
    if env::var_os("CNI_COMMAND").is_none() {
        let (version, supported) = (env!("CARGO_PKG_VERSION"), Version::names().join(", "));
        let about = format!("xorfib-cni {version}, a plugin for CNI {supported}");
        let _ = writeln!(io::stderr(), "{about}. A container runtime runs it, with CNI_COMMAND.");
        return ExitCode::SUCCESS;
    }
    let mut version = Version::LATEST.to_string();
    let (output, status) = match run(&mut version) {
        Ok(output) => (output, ExitCode::SUCCESS),
        Err(error) => (Some(error::object(&error, &version)), ExitCode::FAILURE),
    };
    match output.map(|output| writeln!(io::stdout(), "{output:#}")) {
        Some(Err(_)) => ExitCode::FAILURE,
        _ => status,
    }
}

/// Gives what is to be printed. `version` becomes the caller's, as soon as that is known.
fn run(version: &mut String) -> Result<Option<Value>> {
    let command = variable("CNI_COMMAND")?;
    let since = match command.as_str() {
        "ADD" | "DEL" | "VERSION" => Version::V0_3_0,
        "CHECK" => Version::V0_4_0,
        "GC" | "STATUS" => Version::V1_1_0,
        _ => return Err(Code::Environment.error(format!("CNI_COMMAND {command:?} is unknown"))),
    };
    let document = read_input();
    if let Some(named) = document.as_ref().ok().and_then(|it| it["cniVersion"].as_str()) {
        named.clone_into(version);
    }
    if command == "VERSION" {
        return Ok(Some(json!({"cniVersion": version, "supportedVersions": Version::names()})));
    }
    let document = document?;
    let mut keys = Keys::new(&document)?;
    let network = Network::take(&mut keys, document)?;
    ensure!(
        network.version >= since,
        Code::Version.error(format!("{command} needs a cniVersion of {since} or later"))
    );
    let attachment = || Attachment::from_environment(&network.name);
    match command.as_str() {
        "ADD" => return add::add(&network, &Settings::take(keys)?, &attachment()?).map(Some),
        "CHECK" => check::check(&network, &Settings::take(keys)?, &attachment()?),
        "STATUS" => check::status(&network, &Settings::take(keys)?),
        // These two ignore the settings, so that one which ADD refused cannot keep a pod alive.
        "DEL" => remove::delete(&network, &attachment()?),
        _ => remove::collect_garbage(&network, keys),
    }
    .map(|()| None)
}

fn read_input() -> Result<Value> {
    let mut bytes = Vec::new();
    let read = io::stdin().take(MAX_INPUT_BYTES + 1).read_to_end(&mut bytes);
    read.map_err(|error| Code::Io.error(format!("cannot read the configuration: {error}")))?;
    ensure!(
        bytes.len() as u64 <= MAX_INPUT_BYTES,
        Code::Config.error(format!("the configuration is over {} MiB", MAX_INPUT_BYTES >> 20))
    );
    serde_json::from_slice(bytes.strip_prefix(b"\xef\xbb\xbf").unwrap_or(&bytes))
        .map_err(|error| Code::Decoding.error(format!("the configuration is not JSON: {error}")))
}
