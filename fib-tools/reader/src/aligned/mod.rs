//! Tables laid out with spaces, as switches print them, with all that stands around them.

mod columns;
mod headings;
mod title;

pub(crate) use columns::Columns;
use columns::Word;
pub(crate) use title::Title;
use xorfib_layout::Key;

use crate::{
    Error, Reason, State,
    builder::{Builder, Verdict},
    cells,
    error::quote,
    header::Role,
    lines::Line,
    shape::{self, has_digit, is_any, is_number},
    typos::near_mac,
};

pub(crate) struct Aligned {
    columns: Columns,
    /// The line before, unless it was a row: a header may take two.
    above: String,
    title: Title,
    /// The latest row, held back because its list of ports may go on in the next line.
    held: Option<Held>,
    held_port: String,
    /// A title has announced multicast entries, and their header is still to come.
    multicast_next: bool,
    multicast: bool,
    /// Some row has had a VLAN's number, so a name there is a fault.
    numbered: bool,
    /// Some row has had a type, so one that ends before it is cut short.
    typed: bool,
    /// Text that is not a remark has come since the header.
    cluttered: bool,
}

enum Held {
    Row { line: u32, key: Key, state: Option<State> },
    Skip(Reason),
}

impl Aligned {
    /// `above` is the header's line, if there is one.
    pub fn new(columns: Columns, above: &str, title: Title) -> Self {
        Self {
            columns,
            above: above.to_owned(),
            title,
            held: None,
            held_port: String::new(),
            multicast_next: false,
            multicast: false,
            numbered: false,
            typed: false,
            cluttered: false,
        }
    }

    /// Whether spaces set the address in `row` apart, or it is too damaged to tell.
    pub fn fits(row: &str) -> bool {
        row.split([' ', '\t', '|']).any(shape::resembles_mac)
            || !shape::words(row).any(shape::resembles_mac)
    }

    /// Whether a header with no row under it is an empty table, and not a line of some prose.
    pub fn is_surely_a_table(&self) -> bool {
        let named = self.columns.roles().filter(|&role| role != Role::Other).count();
        named > 2 || (!self.cluttered && self.columns.roles().count() == named)
    }

    pub fn read_line(&mut self, line: &Line, table: &mut Builder) -> Result<(), Error> {
        let words = columns::words(&line.text);
        if shape::is_rule(&line.text) {
            if !words.is_empty() {
                self.above.clear();
            }
            return Ok(());
        }
        let mac = words.iter().position(|word| shape::is_mac(word.text));
        if mac.is_none() && self.continues_ports(&words) {
            if let Some(held @ Held::Row { .. }) = &mut self.held {
                *held = Held::Skip(Reason::SeveralPorts);
            }
            return Ok(());
        }
        self.flush(table)?;
        match mac {
            Some(mac) if !shape::is_about_address(&line.text) => {
                self.above.clear();
                self.read_row(line, &words, mac, table)
            }
            _ => self.read_other(line, &words, table),
        }
    }

    /// Passes on the row that is held back.
    pub fn flush(&mut self, table: &mut Builder) -> Result<(), Error> {
        match self.held.take() {
            Some(Held::Row { line, key, state }) => {
                table.add(line, Verdict::Keep { key, port: &self.held_port, state })?;
            }
            Some(Held::Skip(reason)) => table.skip(reason),
            None => {}
        }
        Ok(())
    }

    fn continues_ports(&self, words: &[Word]) -> bool {
        let is_port = |port: &str| has_digit(port) || shape::is_pseudo_port(port);
        let is_list = |word: &Word| word.text.split_terminator(',').all(is_port);
        // Where the indentation is lost, only a list or a name tells ports from a row's stump.
        let is_named = |word: &Word| word.text.starts_with(char::is_alphabetic);
        self.held.is_some()
            && words.iter().all(is_list)
            && !words.iter().any(|word| shape::find_address(word.text).is_some())
            && (words.first().is_some_and(|&word| self.columns.is_under_port(word))
                || matches!(words, [word] if is_named(word) && word.text.contains(',')))
    }

    fn read_row(
        &mut self,
        line: &Line,
        words: &[Word],
        mac: usize,
        table: &mut Builder,
    ) -> Result<(), Error> {
        let refuse = |cause: String| Err(Error::at(line.number, cause));
        if let Some(doubt) = &self.columns.doubt
            && words[mac + 1..].iter().any(|word| shape::is_mac(word.text))
        {
            return refuse(doubt.clone());
        }
        let (mut cells, last) = self.columns.split(&line.text, words, mac);
        if self.columns.roles().all(|role| role != Role::Type) {
            // Some switches print the state under no heading.
            let state = words.iter().find(|word| shape::state_word(word.text).is_some());
            let flags = if self.columns.is_router_os { &line.text[..words[mac].start] } else { "" };
            cells.set(Role::Type, state.map_or(cells::router_os_type(flags), |word| word.text));
        }
        // Dell adds the private VLAN after the port.
        if let Some((port, _)) = cells.get(Role::Port).split_once(" pv ") {
            cells.set(Role::Port, port.trim_end());
        }
        self.numbered |= is_number(cells.get(Role::Vlan));
        self.typed |= !cells.get(Role::Type).is_empty();
        let port = cells.get(Role::Port);
        let roles = || self.columns.roles();
        let beside_mac = |role: Option<Role>, words: &[Word]| {
            let stray = words.iter().find(|word| !shape::is_mark(word.text));
            stray.filter(|_| role == Some(Role::Mac)).map(|word| word.text.to_owned())
        };
        let stray = beside_mac(roles().next(), &words[..mac])
            .or_else(|| beside_mac(roles().last(), &words[mac + 1..]))
            .or_else(|| stray_in_port(port).map(str::to_owned));
        let verdict = cells.verdict(line.number, !self.numbered, table)?;
        let is_host = !matches!(verdict, Verdict::Skip(Reason::Multicast));
        if let Some(stray) = stray.filter(|_| is_host) {
            return refuse(format!("{} belongs to no column", quote(&stray)));
        }
        // A switch leaves the port out only of a configured entry or its own.
        let missing = roles().skip(last + 1).find(|&role| match role {
            Role::Port => {
                cells.state() != Some(State::Static) && !shape::is_local_word(cells.get(Role::Type))
            }
            Role::Vlan => true,
            Role::Type => self.typed,
            _ => false,
        });
        if let Some(role) = missing.filter(|_| is_host) {
            let name = format!("{role:?}").to_lowercase();
            return refuse(format!("the row is cut short: it ends before its {name}"));
        }
        let has_vlans = roles().any(|role| role == Role::Vlan);
        self.held = Some(match verdict {
            Verdict::Keep { .. }
                if has_vlans && cells.get(Role::Vlan).is_empty() && !self.columns.is_router_os =>
            {
                return refuse("the row's VLAN is missing".into());
            }
            Verdict::Keep { mut key, port, state } => {
                if !has_vlans && let Some(vlan) = self.title.vlan {
                    table.note(line.number, &key.mac().to_string(), "took the VLAN from the title");
                    key = Key::new(key.mac(), Some(vlan));
                }
                port.clone_into(&mut self.held_port);
                Held::Row { line: line.number, key, state }
            }
            Verdict::Skip(reason) => Held::Skip(reason),
        });
        Ok(())
    }

    /// A line with no address in a row's place: a header, a remark or a damaged row.
    fn read_other(
        &mut self,
        line: &Line,
        words: &[Word],
        table: &mut Builder,
    ) -> Result<(), Error> {
        if let Some(columns) = Columns::from_header(&self.above, &line.text) {
            self.columns = columns;
            self.multicast = std::mem::take(&mut self.multicast_next);
        } else if words.iter().skip(1).any(|word| word.text == "*") && line.text.contains("Flood") {
            // Juniper's entry for a VLAN's unknown addresses.
            table.skip(Reason::Multicast);
        } else if let Some(cause) = self.damage(&line.text, words) {
            if !self.multicast {
                return Err(Error::at(line.number, cause));
            }
            self.held = Some(Held::Skip(Reason::Multicast));
        } else {
            self.title.read(&line.text);
            self.cluttered |= !shape::is_remark(&line.text);
            self.multicast_next = is_any(words[0].text, &["multicast"]);
        }
        line.text.as_ref().clone_into(&mut self.above);
        Ok(())
    }

    /// What is wrong with the line, if it was meant as a row.
    fn damage(&self, line: &str, words: &[Word]) -> Option<String> {
        let near = shape::find_address(line);
        let is_remark =
            shape::is_aside(line) || (shape::is_remark(line) && near_mac(line).is_none());
        if is_remark || (near.is_some() && shape::is_about_address(line)) {
            return None;
        }
        let texts = || words.iter().map(|word| word.text).skip_while(|text| shape::is_mark(text));
        if let Some(near) = near {
            return Some(
                cells::mac(near).err().unwrap_or(format!("{} belongs to no column", quote(near))),
            );
        }
        let first = texts().next()?;
        let is_stump = |text: &str| {
            has_digit(text) && text.bytes().all(|b| b.is_ascii_hexdigit() || b".:-".contains(&b))
        };
        let starts_as_row = match self.columns.roles().next()? {
            Role::Mac => is_stump(first),
            _ => is_number(first) || (has_digit(first) && texts().nth(1).is_some_and(is_stump)),
        };
        // Legends and totals name the states too, but with a colon or a dash after a word.
        let has_state = texts().any(|text| shape::state_word(text).is_some())
            && texts().last().is_some_and(has_digit)
            && !texts().any(|text| text.ends_with([':', ',']) || text == "=");
        let before_mac = self.columns.roles().take_while(|&role| role != Role::Mac).count();
        (starts_as_row || has_state)
            .then(|| cells::mac(texts().nth(before_mac).unwrap_or("")).err())
            .flatten()
    }
}

/// A word that follows a whole port's name and is not another port.
fn stray_in_port(port: &str) -> Option<&str> {
    let mut words = port.split_ascii_whitespace();
    let whole = has_digit(words.next()?);
    words.find(|word| {
        let is_port = has_digit(word) || shape::is_pseudo_port(word) || word.starts_with('(');
        shape::is_mac(word) || (whole && !is_port)
    })
}
