//! `fibd`, the agent. `docs/architecture.md` is the map.
//!
//! One thread runs every task over one [`state::State`]. Tasks work in short pieces, and leave
//! disk writes and table builds to other threads, so that nothing holds up learning.

mod agent;
mod bridge;
mod control;
mod fib;
mod learning;
mod lobby;
mod log;
mod metrics;
mod monitor;
mod options;
mod ports;
mod process;
mod settings;
mod startup;
mod state;
mod status;
mod store;

use std::{
    io::{self, Write},
    process::ExitCode,
    rc::Rc,
};

use anyhow::Result;
use clap::{CommandFactory, Parser};

use crate::{options::Options, settings::Settings};

/// The command line, for manual pages and completions.
pub fn command() -> clap::Command {
    Options::command()
}

/// Runs the program.
pub fn main() -> ExitCode {
    match run(Options::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            let _ = writeln!(io::stderr(), "fibd: {error:#}");
            ExitCode::FAILURE
        }
    }
}

fn run(options: Options) -> Result<()> {
    let teardown = options.teardown;
    let settings = Settings::new(options)?;
    log::start(settings.trace);
    process::prepare()?;
    if teardown {
        return ports::tear_down(&settings.pin_dir);
    }
    let settings = Rc::new(settings);
    loop {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        let outcome =
            tokio::task::LocalSet::new().block_on(&runtime, agent::run(Rc::clone(&settings)));
        // A table that is still being built is of no use to anyone.
        runtime.shutdown_background();
        match outcome {
            Err(error) if error.is::<bridge::ModeChanged>() => {
                tracing::info!("{error}; starting over")
            }
            outcome => return outcome,
        }
    }
}
