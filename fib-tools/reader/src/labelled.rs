//! Rows with a label before each value: FortiSwitch's `MAC: ... Port: ...`, and RouterOS's
//! `mac-address=... interface=...`.

use crate::{
    Error,
    builder::Builder,
    cells::{self, Cells},
    header::{self, Role},
    lines::Line,
    shape,
};

/// Whether the line gives an address and a port, each under its label.
pub(crate) fn recognises(line: &str) -> bool {
    let cells = split(line);
    shape::is_mac(cells.get(Role::Mac))
        && !cells.get(Role::Port).is_empty()
        && !shape::is_aside(line)
}

pub(crate) fn read_line(line: &Line, table: &mut Builder) -> Result<(), Error> {
    let cells = split(&line.text);
    let has_address = !cells.get(Role::Mac).is_empty() || shape::find_address(&line.text).is_some();
    if !has_address || shape::is_aside(&line.text) {
        return Ok(());
    }
    if [Role::Mac, Role::Port].iter().any(|&role| cells.get(role).is_empty()) {
        return Err(Error::at(line.number, "the row needs a labelled address and port"));
    }
    let verdict = cells.verdict(line.number, false, table)?;
    table.add(line.number, verdict)
}

fn split(line: &str) -> Cells<'_> {
    let mut cells = Cells::default();
    let mut words = shape::words(line).peekable();
    // RouterOS puts a row's number and flags first.
    if words.next_if(|word| shape::is_number(word)).is_some() {
        let flags: String =
            std::iter::from_fn(|| words.next_if(|word| !word.contains([':', '=']))).collect();
        cells.set(Role::Type, cells::router_os_type(&flags));
    }
    while let Some(word) = words.next() {
        let Some((label, value)) = word.split_once([':', '=']) else { continue };
        let role = header::role(label).0;
        if role != Role::Other && cells.get(role).is_empty() {
            let value = if word.ends_with(':') && value.is_empty() {
                words.next().unwrap_or("")
            } else {
                value
            };
            // `port1(port-id 1)`
            let unclosed = value.split_once('(').filter(|_| !value.ends_with(')'));
            cells.set(role, unclosed.map_or(value, |(name, _)| name));
        }
    }
    cells
}
