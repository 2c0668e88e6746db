//! Turning a command about entries into edits. Everything is checked before anything changes.

use std::{mem, vec};

use anyhow::{Context, Result, bail, ensure};
use xorfib_layout::{Key, PortId};
use xorfib_protocol::{Request, Row, State as RowState, Target};
use xorfib_switch::Kind;

use super::admission::{Room, check_import, place};
use crate::{
    authority::Progress,
    journal::Edit,
    selection::{Selection, find_entries},
    state::State,
};

pub struct Planner {
    edits: Vec<Edit>,
    stage: Stage,
}

enum Stage {
    /// Once the reports up to this mark have been read: a source that spoke before a flush must
    /// not be learned after it.
    Selecting(Selection, u64),
    /// An import's ports, and the rows that are left.
    Placing(Vec<PortId>, vec::IntoIter<Vec<Row>>),
    Counting(Room),
    Ready,
}

impl Planner {
    /// `None` if the request is not about entries.
    pub fn new(state: &State, request: &Request, rows: Vec<Vec<Row>>) -> Result<Option<Self>> {
        let (edits, stage) = match request {
            &Request::Add { target, ref port, state: row_state, replace } => (
                add(state, target, port, kind(row_state), replace)?,
                Stage::Counting(Room::default()),
            ),
            Request::Delete { target, port } => {
                (delete(state, *target, port.as_deref())?, Stage::Ready)
            }
            Request::Flush(filter) => {
                return Ok(Some(Self::flush(state, Selection::new(state, filter)?)));
            }
            Request::Import { ports, .. } => {
                let count = rows.iter().map(Vec::len).sum();
                let ports = check_import(state, ports, count)?;
                (Vec::with_capacity(count), Stage::Placing(ports, rows.into_iter()))
            }
            _ => return Ok(None),
        };
        Ok(Some(Self { edits, stage }))
    }

    /// Plans to delete what matches.
    pub fn flush(state: &State, selection: Selection) -> Self {
        Self { edits: Vec::new(), stage: Stage::Selecting(selection, state.reports.mark()) }
    }

    pub fn poll(&mut self, state: &State) -> Result<Progress<Vec<Edit>>> {
        match &mut self.stage {
            Stage::Selecting(_, mark) if !state.reports.has_passed(*mark) => {}
            Stage::Selecting(selection, _) => {
                let more = selection.advance(&state.switch, |row, entry| {
                    // As on a bridge, what a routing daemon has added is for it to take away.
                    self.edits
                        .extend((entry.kind != Kind::External).then_some((Key(row.key), None)));
                });
                if !more {
                    self.stage = Stage::Ready;
                }
            }
            Stage::Placing(ports, rows) => match rows.next() {
                Some(rows) => {
                    rows.iter().try_for_each(|row| import(state, ports, row, &mut self.edits))?
                }
                None => self.stage = Stage::Counting(Room::default()),
            },
            Stage::Counting(room) => {
                if room.check(&state.switch, &self.edits)? {
                    self.stage = Stage::Ready;
                }
            }
            Stage::Ready => return Ok(Progress::Done(mem::take(&mut self.edits))),
        }
        Ok(Progress::Busy)
    }
}

fn add(state: &State, target: Target, port: &str, kind: Kind, replace: bool) -> Result<Vec<Edit>> {
    // Only an import may have it, from a switch that had learned it.
    ensure!(target.mac != 0, "00:00:00:00:00:00 is no host's address");
    let mut edits = Vec::new();
    place(state, target, state.ports.find(port)?, kind, &mut edits)?;
    for &(key, _) in edits.iter().filter(|_| !replace) {
        if let Some(old) = state.switch.get(key).filter(|old| old.kind == Kind::Static) {
            bail!("{key} has a static entry on {}; use `replace`", state.ports.name(old.port));
        }
    }
    Ok(edits)
}

fn delete(state: &State, target: Target, port: Option<&str>) -> Result<Vec<Edit>> {
    let port = port.map(|name| state.ports.find(name)).transpose()?;
    let found = find_entries(&state.switch, target)?;
    let chosen = found.iter().filter(|row| port.is_none_or(|port| port.0 == row.port));
    let edits: Vec<Edit> = chosen.map(|row| (Key(row.key), None)).collect();
    let (key, home) = (Key(found[0].key), state.ports.name(PortId(found[0].port)));
    ensure!(!edits.is_empty(), "{key} is not on that port, but on {home}");
    Ok(edits)
}

fn import(state: &State, ports: &[PortId], row: &Row, edits: &mut Vec<Edit>) -> Result<()> {
    let (vid, config) = ((row.key >> 48) as u16, state.switch.config());
    ensure!(
        vid == 0 || config.vlan_aware,
        "nothing was imported: line {} has a VLAN, and this switch has none; \
         use --ignore-vlans, or start fibd with --vlan-aware",
        row.line
    );
    let port = *ports.get(usize::from(row.port)).context("a row names no port")?;
    let target = Target { mac: row.key, vlan: (vid != 0).then_some(vid) };
    place(state, target, port, kind(row.state), edits)
        .with_context(|| format!("nothing was imported: line {}", row.line))?;
    let limit = config.max_entries;
    ensure!(
        edits.len() <= limit,
        "in all their VLANs, the rows are over the limit of {limit} entries"
    );
    Ok(())
}

fn kind(state: RowState) -> Kind {
    match state {
        RowState::Static => Kind::Static,
        RowState::Dynamic => Kind::Dynamic,
    }
}
