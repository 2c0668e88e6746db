//! A command's edits, made in the bridge. They come back to the table as its events.
//!
//! A bridge has no transactions, so when it refuses an edit, the earlier ones are taken back.

use std::collections::VecDeque;

use anyhow::{Context, Error, Result, ensure};
use xorfib_layout::{Key, PortId};
use xorfib_net::FdbKind;
use xorfib_switch::Kind;

use crate::{
    action::{Action, BridgeEdit, BridgeJob, Job},
    authority::Progress,
    intake::Intake,
    journal::Edit,
    state::State,
};

/// Few, because a survey waits behind them.
const PER_JOB: usize = 64;

pub struct Editor {
    edits: VecDeque<Edit>,
    /// For each edit that has been sent, the one that takes it back.
    undo: Vec<BridgeEdit>,
    under_way: Option<Vec<BridgeEdit>>,
    error: Option<Error>,
    /// The mark of the last edit's event.
    announced: Option<u64>,
}

impl Editor {
    pub fn new(edits: Vec<Edit>) -> Self {
        Self {
            edits: edits.into(),
            undo: Vec::new(),
            under_way: None,
            error: None,
            announced: None,
        }
    }

    pub fn poll(
        &mut self,
        state: &mut State,
        announcements: &Intake,
    ) -> Result<Progress<Option<String>>> {
        if self.under_way.is_some() {
            return Ok(Progress::Waiting);
        }
        let job = match self.error {
            None if !self.edits.is_empty() => self.next_edits(state),
            Some(_) if !self.undo.is_empty() => {
                self.undo.drain(self.undo.len().saturating_sub(PER_JOB)..).rev().collect()
            }
            _ if !announcements.has_passed(*self.announced.get_or_insert(announcements.mark())) => {
                Vec::new()
            }
            _ => {
                let refusal = self.error.take().map(|error| error.context("nothing was changed"));
                return refusal.map_or(Ok(Progress::Done(None)), Err);
            }
        };
        if job.is_empty() {
            return Ok(Progress::Busy);
        }
        self.under_way = Some(job.clone());
        state.actions.push(Action::Job(Job::Bridge(BridgeJob::Edit(job))));
        Ok(Progress::Waiting)
    }

    pub fn edited(&mut self, state: &State, made: usize, outcome: Result<()>) {
        let (Some(job), Err(error)) = (self.under_way.take(), outcome) else { return };
        if self.error.is_some() {
            // What cannot be taken back must not keep the rest from it.
            return self.undo.extend(job.into_iter().skip(made + 1).rev());
        }
        self.undo.truncate(self.undo.len() - (job.len() - made));
        let BridgeEdit { key, ifindex, .. } = job[made];
        let port = state.ports.iter().find(|(_, port)| port.identity.ifindex == ifindex);
        let name = port.map_or("?", |(_, port)| &port.identity.name);
        self.error = Some(error.context(format!("the bridge refuses {key} on {name}")));
    }

    fn next_edits(&mut self, state: &State) -> Vec<BridgeEdit> {
        let edits = self.edits.drain(..self.edits.len().min(PER_JOB));
        match edits
            .filter_map(|edit| translate(state, edit).transpose())
            .collect::<Result<Vec<_>>>()
        {
            Ok(pairs) => {
                self.undo.extend(pairs.iter().map(|[_, undo]| undo));
                pairs.into_iter().map(|[edit, _]| edit).collect()
            }
            Err(error) => {
                self.error = Some(error);
                Vec::new()
            }
        }
    }
}

/// The edit as the bridge takes it, and the one that takes it back; `None` if there is nothing to do.
fn translate(state: &State, (key, new): Edit) -> Result<Option<[BridgeEdit; 2]>> {
    let old = state.switch.get(key).map(|entry| (entry.port, entry.kind));
    ensure!(old.is_none_or(|(_, kind)| kind != Kind::Local), "{key} is the bridge's own business");
    let (Some((to, _)), Some((from, _))) = (new.or(old), old.or(new)) else { return Ok(None) };
    Ok(Some([bridge_edit(state, key, to, new)?, bridge_edit(state, key, from, old)?]))
}

fn bridge_edit(
    state: &State,
    key: Key,
    id: PortId,
    entry: Option<(PortId, Kind)>,
) -> Result<BridgeEdit> {
    let ifindex = state.ports.get(id).context("the port is gone")?.identity.ifindex;
    let kind = entry.map(|(_, kind)| match kind {
        Kind::Dynamic => FdbKind::Dynamic,
        Kind::External => FdbKind::External,
        Kind::Static | Kind::Local | Kind::Permanent => FdbKind::Static,
    });
    Ok(BridgeEdit { key, ifindex, kind })
}
