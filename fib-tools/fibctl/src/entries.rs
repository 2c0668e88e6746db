//! Printing entries: `show`, `get` and `monitor`.

use std::{
    collections::HashMap,
    fmt::Display,
    io::{self, Write},
};

use anyhow::Result;
use serde::{Serialize, Serializer};
use serde_json::json;
use xorfib_layout::{Key, Vlan};
use xorfib_protocol::{Event, Filter, Reply, Request, Row, State, Target};
use xorfib_reader::{port_name, show_line};

use crate::{
    agent::Agent,
    output::{self, Out},
};

#[derive(Clone, Copy)]
pub struct Entry<'a> {
    pub key: Key,
    pub port: &'a str,
    pub state: State,
}

impl Entry<'_> {
    fn line(self) -> impl Display {
        let state = match self.state {
            State::Static => xorfib_reader::State::Static,
            State::Dynamic => xorfib_reader::State::Dynamic,
        };
        show_line(self.key, self.port, Some(state))
    }
}

impl Serialize for Entry<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        #[derive(Serialize)]
        struct Fields<'a> {
            mac: std::fmt::Arguments<'a>,
            ifname: &'a str,
            #[serde(skip_serializing_if = "Option::is_none")]
            vlan: Option<u16>,
            state: State,
        }
        let (ifname, vlan, state) = (self.port, self.key.vlan().map(Vlan::id), self.state);
        Fields { mac: format_args!("{}", self.key.mac()), ifname, vlan, state }
            .serialize(serializer)
    }
}

pub fn print<'a>(entries: impl Iterator<Item = Entry<'a>>, json: bool) -> Result<()> {
    output::stream(|out| {
        if json {
            serde_json::Serializer::new(&mut *out).collect_seq(entries)?;
            return writeln!(out);
        }
        entries.into_iter().try_for_each(|entry| writeln!(out, "{}", entry.line()))
    })
}

/// Port names by the numbers that rows carry. A number may come to stand for another port, so
/// earlier names keep their places.
#[derive(Default)]
struct Names {
    all: Vec<String>,
    current: HashMap<u16, usize>,
}

impl Names {
    fn update(&mut self, names: Vec<(u16, String)>) {
        for (number, name) in names {
            if self.place(number).is_none_or(|place| self.all[place] != name) {
                self.current.insert(number, self.all.len());
                self.all.push(name);
            }
        }
    }

    fn place(&self, number: u16) -> Option<usize> {
        self.current.get(&number).copied()
    }

    fn entry(&self, row: Row, place: Option<usize>) -> Entry<'_> {
        Entry {
            key: Key(row.key),
            port: place.map_or("?", |place| &self.all[place]),
            state: row.state,
        }
    }
}

pub fn show(agent: &Agent, filter: Filter, json: bool) -> Result<()> {
    let (mut names, mut rows) = (Names::default(), Vec::new());
    agent.ask(&Request::Show(filter), |reply| {
        match reply {
            Reply::PortNames(update) => names.update(update),
            Reply::Rows(more) => {
                rows.extend(more.into_iter().map(|row| (row, names.place(row.port))))
            }
            _ => {}
        }
        Ok(())
    })?;
    // By address, and then by VLAN.
    rows.sort_unstable_by_key(|(row, _)| row.key.rotate_left(16));
    // The agent lists an entry again if its place in the table changes meanwhile.
    rows.dedup_by_key(|(row, _)| row.key);
    print(rows.into_iter().map(|(row, place)| names.entry(row, place)), json)
}

pub fn get(agent: &Agent, target: Target, json: bool) -> Result<()> {
    let pick = |reply| if let Reply::Answer(answer) = reply { Some(answer) } else { None };
    let answer = agent.one(&Request::Get(target), pick)?;
    let entry = Entry { key: Key(answer.key), port: &answer.port, state: answer.state };
    if let Some(Err(problem)) = &answer.fpga {
        output::warn(format_args!("the FPGA gives no answer: {problem}"));
    }
    if json {
        let mut document = json!(entry);
        document["datapath"] = json!(answer.datapath);
        answer.fpga.into_iter().for_each(|port| document["fpga"] = json!(port.ok()));
        return output::print_json(&document);
    }
    let exit =
        |port: Option<String>| port.map_or("flood".into(), |port| port_name(&port).to_string());
    let fpga = answer.fpga.and_then(Result::ok).map(|port| format!(" fpga {}", exit(port)));
    output::print(&format!(
        "{} datapath {}{}\n",
        entry.line(),
        exit(answer.datapath),
        fpga.unwrap_or_default()
    ))
}

pub fn monitor(agent: &Agent, json: bool) -> Result<()> {
    let mut names = Names::default();
    agent.ask(&Request::Monitor, |reply| match reply {
        Reply::PortNames(update) => {
            names.update(update);
            Ok(())
        }
        Reply::Events(events) => output::stream(|out| {
            events.into_iter().try_for_each(|event| print_event(out, &names, event, json))
        }),
        _ => Ok(()),
    })
}

/// With `json`, each line is a document of its own, as the stream has no end.
fn print_event(out: &mut Out, names: &Names, event: Event, json: bool) -> io::Result<()> {
    let (row, deleted) = match event {
        Event::Set(row) => (row, false),
        Event::Deleted(row) => (row, true),
        Event::Lost(count) => {
            output::warn(format_args!(
                "missed {count} changes by reading too slowly; see `fibctl show`"
            ));
            return if json { writeln!(out, "{}", json!({ "missed": count })) } else { Ok(()) };
        }
    };
    let entry = names.entry(row, names.place(row.port));
    if json {
        let mut document = json!(entry);
        document["deleted"] = deleted.into();
        return writeln!(out, "{document}");
    }
    writeln!(out, "{}{}", if deleted { "Deleted " } else { "" }, entry.line())
}
