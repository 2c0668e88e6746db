//! `fibctl`, the operator's command.

mod agent;
mod cli;
mod demo;
mod doctor;
mod entries;
mod import;
mod ports;
mod status;
mod words;

use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser};
use xorfib_output as output;
use xorfib_protocol::{Filter, Request, State, default_socket};

use agent::Agent;
use cli::{Cli, Command, PortCommand, VlanCommand};
use words::{Usage, Words};

/// The command line, for manual pages and completions.
pub fn command() -> clap::Command {
    Cli::command()
}

/// Runs the program.
pub fn main() -> ExitCode {
    match run(Cli::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if error.is::<output::Closed>() => ExitCode::SUCCESS,
        Err(error) => {
            output::warn(format_args!("{error:#}"));
            ExitCode::from(if error.is::<Usage>() { 2 } else { 1 })
        }
    }
}

fn run(cli: Cli) -> Result<()> {
    let agent = Agent::at(cli.socket.unwrap_or_else(|| default_socket(&cli.name)));
    let json = cli.json;
    match cli.command {
        Command::Add(entry) => agent.command(&Words::entry(&entry.mac, &entry.words, false)?),
        Command::Replace(entry) => agent.command(&Words::entry(&entry.mac, &entry.words, true)?),
        Command::Del { mac, words } => {
            let words = Words::parse(&words, &["dev", "vlan"])?;
            agent.command(&Request::Delete { target: words.target(&mac)?, port: words.dev })
        }
        Command::Get { mac, words } => {
            entries::get(&agent, Words::parse(&words, &["vlan"])?.target(&mac)?, json)
        }
        Command::Show { words } => {
            let words = Words::parse(&words, &["dev", "vlan", "static", "dynamic"])?;
            entries::show(
                &agent,
                Filter { port: words.dev, vlan: words.vlan, state: words.state },
                json,
            )
        }
        Command::Flush { words } => {
            let words = Words::parse(&words, &["dev", "vlan", "dynamic", "static", "all"])?;
            let state = (!words.all).then(|| words.state.unwrap_or(State::Dynamic));
            agent.command(&Request::Flush(Filter { port: words.dev, vlan: words.vlan, state }))
        }
        Command::Import(options) => import::run(&agent, &options),
        Command::Convert { file } => import::convert(&file, json),
        Command::Monitor => entries::monitor(&agent, json),
        Command::Port(PortCommand::Add { name, words }) => {
            let Words { hook, transient, .. } = Words::parse(&words, &["hook", "transient"])?;
            agent.command(&Request::AddPort { name, hook, transient })
        }
        Command::Port(PortCommand::Del { name }) => agent.command(&Request::DeletePort(name)),
        Command::Port(PortCommand::Set { name, words }) => {
            agent.command(&Words::port_change(name, &words)?)
        }
        Command::Port(PortCommand::Show) => ports::show(&agent, json),
        Command::Vlan(VlanCommand::Add { words }) => agent.command(&Words::vlans(&words, true)?),
        Command::Vlan(VlanCommand::Del { words }) => agent.command(&Words::vlans(&words, false)?),
        Command::Vlan(VlanCommand::Show) => ports::vlans(&agent, json),
        Command::Status => status::show(&agent, json),
        Command::Verify => status::verify(&agent, json),
        Command::Doctor { interfaces } => doctor::run(&interfaces, json),
        Command::Demo { file } => demo::run(file.as_deref(), json),
    }
}
