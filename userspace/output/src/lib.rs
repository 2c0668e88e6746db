//! Results go to standard output; messages and progress go to standard error.

mod memory;
mod text;

use std::{
    env,
    fmt::Display,
    io::{self, BufWriter, ErrorKind, StdoutLock, Write},
    path::PathBuf,
};

use anyhow::{Context, Result};
use serde::Serialize;

pub use memory::ExitWhenExhausted;
pub use text::{columns, grouped, is_hidden, printable};

/// The reader has gone away, as `head` does. That ends a listing, and is no failure.
#[derive(Debug)]
pub struct Closed;

impl Display for Closed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("standard output is closed")
    }
}

impl std::error::Error for Closed {}

pub type Out = BufWriter<StdoutLock<'static>>;

/// Lends standard output to `write`. It fails with [`Closed`] if nobody reads.
pub fn stream(write: impl FnOnce(&mut Out) -> io::Result<()>) -> Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() == ErrorKind::BrokenPipe => Err(Closed.into()),
        outcome => outcome.context("cannot write to standard output"),
    }
}

/// Prints `text`, for a command whose exit status counts even if nobody reads.
pub fn print(text: &str) -> Result<()> {
    let outcome = stream(|out| out.write_all(text.as_bytes()));
    outcome.or_else(|error| if error.is::<Closed>() { Ok(()) } else { Err(error) })
}

/// Prints one JSON document on one line.
pub fn print_json(document: &impl Serialize) -> Result<()> {
    print(&(serde_json::to_string(document)? + "\n"))
}

/// Prints one JSON document, indented.
pub fn print_pretty_json(document: &impl Serialize) -> Result<()> {
    print(&(serde_json::to_string_pretty(document)? + "\n"))
}

/// Prints a message on one line of standard error, after the program's name.
pub fn warn(message: impl Display) {
    let path = PathBuf::from(env::args_os().next().unwrap_or_default());
    let line = format!("{}: {message}", path.file_name().unwrap_or_default().display());
    // There is nowhere left to report a failure.
    let _ = writeln!(io::stderr(), "{}", printable(&line));
}

/// A bar of `steps` steps, drawn only on a terminal and cleared when dropped.
#[cfg(feature = "progress")]
pub fn progress(steps: u64) -> indicatif::ProgressBar {
    use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

    let style = ProgressStyle::with_template("{bar:30} {percent:>3}% {elapsed:>4} {wide_msg}")
        .expect("the template is valid");
    let bar = ProgressBar::new(steps).with_style(style).with_finish(ProgressFinish::AndClear);
    if !bar.is_hidden() {
        // Seldom, so that drawing does not show in a benchmark's timings.
        bar.enable_steady_tick(std::time::Duration::from_secs(1));
    }
    bar
}
