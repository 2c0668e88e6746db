//! Results on standard output, and messages on standard error.

use std::{
    fmt::{self, Display},
    io::{self, BufWriter, ErrorKind, StdoutLock, Write},
};

use anyhow::{Context, Result};
use serde::Serialize;

/// The reader has gone away, as `head` does. That ends a listing, and is no failure.
#[derive(Debug)]
pub struct Closed;

impl Display for Closed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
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

pub fn print_json(document: &impl Serialize) -> Result<()> {
    print(&(serde_json::to_string(document)? + "\n"))
}

pub fn warn(message: impl Display) {
    // There is nowhere left to report a failure.
    let _ = writeln!(io::stderr(), "fibctl: {}", printable(&message.to_string()));
}

/// A name from a file or of an interface must not drive the terminal.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// A number with commas between its thousands.
pub fn grouped(number: u64) -> String {
    indicatif::HumanCount(number).to_string()
}

/// Rows of cells in aligned columns. Columns whose title starts with a space are aligned right.
pub fn columns<const N: usize>(titles: [&str; N], rows: &[[String; N]]) -> String {
    let width = |column: usize| {
        rows.iter().map(|row| row[column].chars().count()).fold(titles[column].len(), usize::max)
    };
    let widths: [usize; N] = std::array::from_fn(width);
    let mut text = String::new();
    for row in [&titles.map(String::from)].into_iter().chain(rows) {
        let cells = row.iter().zip(widths).zip(titles).map(|((cell, width), title)| {
            if title.starts_with(' ') {
                format!("{cell:>width$}")
            } else {
                format!("{cell:<width$}")
            }
        });
        text += printable(cells.collect::<Vec<_>>().join("  ").trim_end()).as_str();
        text.push('\n');
    }
    text
}
