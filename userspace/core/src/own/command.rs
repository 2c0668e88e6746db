//! Carrying out a command: first what can be taken back, then one write, then the switch.

use std::mem;

use anyhow::{Error, Result, anyhow};
use tracing::info;
use xorfib_layout::PortId;
use xorfib_protocol::Request;
use xorfib_switch::Millis;

use super::{
    applier::Applier,
    chores::Chore,
    host::Host,
    interfaces::{Interfaces, ask, wanted},
    port_plan::{self, Addition, PortPlan},
    store::Store,
};
use crate::{
    action::OwnJob,
    authority::{Progress, Work, done},
    command::plan::Planner,
    journal::{Edit, Transaction},
    selection::Selection,
    state::State,
};

pub struct Command {
    stage: Stage,
    port: Option<PortPlan>,
    edits: Vec<Edit>,
    note: Option<String>,
    /// The port worker's mark, for what the command has asked of it.
    synced: u64,
    /// A chore is stored afterwards, as learning is, so it needs no room on the disk. If the agent
    /// dies first, the next one finds the same chore.
    is_chore: bool,
    /// A container's new port is stored while it is being attached, as each takes milliseconds.
    /// If that fails, this is why, and the port goes as any transient one with no interface does.
    refusal: Option<Error>,
}

/// In order. A command skips those that it has no use for.
enum Stage {
    /// Looking up the interface to add, and waiting for flushes up to this mark to free ports.
    Inspecting {
        addition: Addition,
        flushed: u64,
    },
    /// The programs pass all frames on until the interface has a port number.
    Attaching,
    /// Finding the static entries of the port to delete.
    Selecting(Planner),
    Planned,
    Writing {
        is_attaching: bool,
    },
    Applying(Applier),
    /// Until these marks, what the port had learned is still there, and its reports could be taken
    /// for those of the next port with its number.
    Draining {
        flushed: u64,
        reports: u64,
    },
    /// Letting go of the interface after this error.
    Undoing(Option<Error>),
}

impl Command {
    pub fn new(state: &mut State, work: Work) -> Result<Self> {
        Ok(match work {
            Work::Edits(edits) => Self { edits, ..Self::at(Stage::Planned, None) },
            Work::Port(Request::AddPort { name, hook, transient }) => {
                Self::add(state, Addition::Command { name, hook, transient })
            }
            Work::Port(Request::PutPort(port)) => Self::add(state, Addition::Container(port)),
            Work::Port(Request::DeletePort(name)) => Self::delete(state, state.ports.find(&name)?),
            Work::Port(request) => {
                Self::at(Stage::Planned, Some(port_plan::configure(state, &request)?))
            }
        })
    }

    pub fn chore(state: &mut State, chore: Chore) -> Self {
        let command = match chore {
            Chore::Add(name, pattern) => Self::add(state, Addition::Match(name, pattern)),
            Chore::Remove(id) => Self::delete(state, id),
        };
        Self { is_chore: true, ..command }
    }

    fn at(stage: Stage, port: Option<PortPlan>) -> Self {
        Self {
            stage,
            port,
            edits: Vec::new(),
            note: None,
            synced: 0,
            is_chore: false,
            refusal: None,
        }
    }

    fn add(state: &mut State, addition: Addition) -> Self {
        ask(state, OwnJob::Inspect(addition.name().into()));
        Self::at(Stage::Inspecting { addition, flushed: state.switch.flush_mark() }, None)
    }

    fn delete(state: &State, id: PortId) -> Self {
        let planner = Planner::flush(state, Selection::static_entries_of(id));
        Self::at(Stage::Selecting(planner), Some(PortPlan::Delete(id)))
    }

    pub fn poll(
        &mut self,
        state: &mut State,
        store: &mut Store,
        interfaces: &mut Interfaces,
        host: &mut Host,
        now: Millis,
    ) -> Result<Progress<Option<String>>> {
        if !interfaces.has_synced(self.synced) {
            return Ok(Progress::Waiting);
        }
        self.stage = match &mut self.stage {
            Stage::Inspecting { flushed, .. } if !state.switch.has_flushed(*flushed) => {
                return Ok(Progress::Waiting);
            }
            Stage::Inspecting { addition, .. } => {
                let settled = state.is_settled();
                let Some(answer) = interfaces.inspected.take_if(|_| !matches!(settled, Ok(false)))
                else {
                    return Ok(Progress::Waiting);
                };
                let (link, addresses) = answer.and_then(|answer| settled.map(|_| answer))?;
                let (plan, edits) = port_plan::add(state, addition, &link, host.port)?;
                self.note = addresses.first().map(|address| {
                    let name = addition.name();
                    format!(
                        "as a port, {name} no longer serves {address}; see fibd --host-interface"
                    )
                });
                self.edits = edits;
                let is_container = matches!(addition, Addition::Container(_));
                match self.port.insert(plan) {
                    PortPlan::Add { id, record, .. } => {
                        self.synced = interfaces.assign(state, *id, wanted(&record.identity));
                        match is_container && state.ports.get(*id).is_none() {
                            true => self.commit(store, true),
                            false => Stage::Attaching,
                        }
                    }
                    _ => Stage::Planned,
                }
            }
            Stage::Attaching => match interfaces.held() {
                Some(Err(reason)) => self.undo(state, interfaces, refusal(reason)),
                Some(Ok(interface)) => {
                    let notes: Vec<_> = self.note.iter().chain(&interface.notes).cloned().collect();
                    self.note = (!notes.is_empty()).then(|| notes.join("\n"));
                    Stage::Planned
                }
                None => Stage::Planned,
            },
            Stage::Selecting(planner) => {
                self.edits = done!(planner.poll(state)?);
                Stage::Planned
            }
            Stage::Planned if self.is_chore => self.take_effect(state, store, interfaces, now),
            Stage::Planned => self.commit(store, false),
            Stage::Writing { is_attaching } => match store.take_committed() {
                None => return Ok(Progress::Waiting),
                Some(Err(error)) => {
                    self.undo(state, interfaces, error.context("nothing was changed"))
                }
                Some(Ok(edits)) => {
                    let held = interfaces.held().filter(|_| *is_attaching);
                    self.refusal = held.and_then(|outcome| outcome.as_ref().err()).map(refusal);
                    self.edits = edits;
                    self.take_effect(state, store, interfaces, now)
                }
            },
            Stage::Applying(applier) => {
                done!(applier.poll(state, &self.edits, now));
                if self.is_chore {
                    store.note_edits(&self.edits);
                }
                self.edits = Vec::new();
                host.update(state, now);
                state.table.end_bulk(&state.switch.fdb);
                match self.port {
                    Some(_) => Stage::Draining {
                        flushed: state.switch.flush_mark(),
                        reports: state.reports.mark(),
                    },
                    None => Stage::Draining { flushed: 0, reports: 0 },
                }
            }
            Stage::Draining { flushed, reports } => {
                if !state.switch.has_flushed(*flushed) || !state.reports.has_passed(*reports) {
                    return Ok(Progress::Busy);
                }
                if let Some(PortPlan::Delete(id)) = self.port {
                    state.remove_port(id);
                    if self.is_chore {
                        store.note_port(id);
                    }
                    interfaces.release(state, store, now);
                }
                store.applied();
                return self.refusal.take().map_or(Ok(Progress::Done(self.note.take())), Err);
            }
            Stage::Undoing(error) => {
                interfaces.release(state, store, now);
                return error.take().map_or(Ok(Progress::Done(None)), Err);
            }
        };
        Ok(Progress::Busy)
    }

    fn commit(&mut self, store: &mut Store, is_attaching: bool) -> Stage {
        let (ports, edits) =
            (self.port.iter().map(PortPlan::stored).collect(), mem::take(&mut self.edits));
        store.commit(Transaction { ports, edits, ..Transaction::default() });
        Stage::Writing { is_attaching }
    }

    /// Has the port's number want the interface that it wanted before, if any.
    fn undo(&mut self, state: &mut State, interfaces: &mut Interfaces, error: Error) -> Stage {
        if let Some(PortPlan::Add { id, .. }) = self.port {
            let before = state.ports.get(id).and_then(|port| wanted(&port.identity));
            self.synced = interfaces.assign(state, id, before);
        }
        Stage::Undoing(Some(error))
    }

    fn take_effect(
        &mut self,
        state: &mut State,
        store: &mut Store,
        interfaces: &mut Interfaces,
        now: Millis,
    ) -> Stage {
        match &self.port {
            None => {}
            Some(PortPlan::Add { id, record, evicts }) => {
                if *evicts {
                    info!(port = state.ports.name(*id), "forgetting an absent port, to make room");
                    state.remove_port(*id);
                }
                state.put_port(*id, record.clone());
                if self.is_chore {
                    store.note_port(*id);
                }
                interfaces.release(state, store, now);
            }
            Some(PortPlan::Configure { id, record }) => {
                state.set_port(*id, record.settings.clone())
            }
            Some(PortPlan::Delete(id)) => {
                interfaces.report(state, store, *id, Err(None), now);
                state.ports.entry(*id).live = false;
                self.synced = interfaces.assign(state, *id, None);
            }
        }
        Stage::Applying(Applier::default())
    }
}

fn refusal(reason: &Option<String>) -> Error {
    anyhow!(reason.clone().unwrap_or("the interface has gone".into()))
}
