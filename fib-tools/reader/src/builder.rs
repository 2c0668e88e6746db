//! Gathers rows from any format: numbers the ports, counts the skips and settles duplicates.

use std::collections::HashMap;

use xorfib_layout::{Key, Mac};

use crate::{Error, Format, MAX_ROWS, MacTable, Reason, Row, Skipped, State, error::quote};

const MAX_PORTS: usize = 1 << 20;
const MAX_PORT_NAME: usize = 255;
const RECENT: usize = 1 << 12;

/// A sound row's meaning.
pub(crate) enum Verdict<'a> {
    Keep { key: Key, port: &'a str, state: Option<State> },
    Skip(Reason),
}

pub(crate) fn multicast(mac: Mac) -> Option<Reason> {
    mac.is_multicast().then_some(Reason::Multicast)
}

pub(crate) fn too_many_rows() -> String {
    format!("more than the limit of {MAX_ROWS} rows")
}

pub(crate) struct Builder {
    rows: Vec<Row>,
    ports: Vec<String>,
    numbers: HashMap<String, u32>,
    /// Port numbers by a cheap hash of the name, which spares most rows the keyed one.
    recent: Vec<u32>,
    skipped: Skipped,
    notes: Vec<(&'static str, String)>,
    /// A line has been read as Windows-1252.
    legacy: bool,
}

impl Builder {
    pub fn new() -> Self {
        Self {
            rows: Vec::new(),
            ports: Vec::new(),
            numbers: HashMap::new(),
            recent: vec![0; RECENT],
            skipped: Skipped::default(),
            notes: Vec::new(),
            legacy: false,
        }
    }

    pub fn add(&mut self, line: u32, verdict: Verdict) -> Result<(), Error> {
        match verdict {
            Verdict::Skip(reason) => self.skip(reason),
            // Some switches do learn it, and forward to it. Elsewhere it stands for a default.
            Verdict::Keep { key, state, .. }
                if !key.mac().is_host() && state != Some(State::Dynamic) =>
            {
                self.skip(Reason::ZeroAddress);
            }
            Verdict::Keep { key, port, state } => {
                if self.rows.len() == MAX_ROWS {
                    return Err(Error::at(line, too_many_rows()));
                }
                if self.legacy && !port.is_ascii() {
                    self.note(
                        line,
                        port,
                        "the file is not UTF-8, so port names were read as Windows-1252",
                    );
                }
                let port = self.number(port).map_err(|cause| Error::at(line, cause))?;
                self.rows.push(Row { key, port, state, line });
            }
        }
        Ok(())
    }

    pub fn set_legacy(&mut self, legacy: bool) {
        self.legacy |= legacy;
    }

    pub fn skip(&mut self, reason: Reason) {
        self.skipped.add(reason);
    }

    /// Records an assumption, the first time that it is made.
    pub fn note(&mut self, line: u32, text: &str, assumption: &'static str) {
        if !self.notes.iter().any(|(made, _)| *made == assumption) {
            self.notes.push((assumption, format!("line {line}: {}: {assumption}", quote(text))));
        }
    }

    pub fn finish(mut self, format: Format) -> Result<MacTable, Error> {
        self.drop_repeats()?;
        self.rows.shrink_to_fit();
        let notes = self.notes.into_iter().map(|(_, note)| note).collect();
        Ok(MacTable { rows: self.rows, ports: self.ports, skipped: self.skipped, format, notes })
    }

    fn number(&mut self, name: &str) -> Result<u32, String> {
        let hash =
            name.bytes().fold(0usize, |hash, b| hash.wrapping_mul(31).wrapping_add(b.into()));
        let recent = &mut self.recent[hash % RECENT];
        if self.ports.get(*recent as usize).is_some_and(|port| port == name) {
            return Ok(*recent);
        }
        *recent = match self.numbers.get(name) {
            Some(&number) => number,
            None if name.is_empty() => return Err("the port's name is empty".into()),
            None if name.len() > MAX_PORT_NAME => {
                return Err(format!("port {} is over {MAX_PORT_NAME} bytes long", quote(name)));
            }
            None if self.ports.len() == MAX_PORTS => {
                return Err(format!("more than the limit of {MAX_PORTS} ports"));
            }
            None => {
                let number = self.ports.len() as u32;
                self.numbers.insert(name.to_owned(), number);
                self.ports.push(name.to_owned());
                number
            }
        };
        Ok(*recent)
    }

    /// Sorting a copy of the keys takes less time and memory than a hash set of them, and leaves
    /// only the repeated ones, usually none, to look at.
    fn drop_repeats(&mut self) -> Result<(), Error> {
        let mut keys: Vec<Key> = self.rows.iter().map(|row| row.key).collect();
        keys.sort_unstable();
        let repeated = keys.chunk_by(Key::eq).filter(|run| run.len() > 1);
        let mut firsts: HashMap<Key, Option<u32>> = repeated.map(|run| (run[0], None)).collect();
        drop(keys);
        if firsts.is_empty() {
            return Ok(());
        }
        let mut kept = 0;
        for index in 0..self.rows.len() {
            let row = self.rows[index];
            match firsts.get_mut(&row.key) {
                Some(&mut Some(first)) => {
                    self.merge(first as usize, row)?;
                    continue;
                }
                Some(first) => *first = Some(kept as u32),
                None => {}
            }
            self.rows[kept] = row;
            kept += 1;
        }
        self.rows.truncate(kept);
        Ok(())
    }

    fn merge(&mut self, index: usize, repeat: Row) -> Result<(), Error> {
        let first = self.rows[index];
        let on = |row: Row| format!("on {}", quote(&self.ports[row.port as usize]));
        let (here, there) = match (repeat.state, first.state) {
            _ if repeat.port != first.port => (on(repeat), on(first)),
            (Some(here), Some(there)) if here != there => (here.to_string(), there.to_string()),
            _ => {
                self.rows[index].state = first.state.or(repeat.state);
                self.skip(Reason::Repeat);
                return Ok(());
            }
        };
        let (key, line) = (first.key, first.line);
        let cause = format!(
            "conflicting duplicate: {key} is {here} here and {there} at line {line}; remove one"
        );
        // An assumption may be what made two rows one.
        let notes: String = self.notes.iter().map(|(_, note)| format!(" ({note})")).collect();
        Err(Error::at(repeat.line, cause + &notes))
    }
}
