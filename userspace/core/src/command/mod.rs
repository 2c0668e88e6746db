//! The commands that change something, one at a time: plan, carry out, settle, reply.

pub mod admission;
pub mod plan;

use std::collections::VecDeque;

use anyhow::{Result, anyhow};
use xorfib_protocol::{Request, Row};
use xorfib_switch::Millis;

use crate::{
    action::Action,
    authority::{Authority, Progress, Work, done},
    state::State,
};
use plan::Planner;

#[derive(Default)]
pub struct Commands {
    /// With their tickets, which the authority's chores lack. The first is the one that runs.
    queue: VecDeque<(Option<u64>, Stage)>,
    stopping: bool,
}

enum Stage {
    Queued(Request, Vec<Vec<Row>>),
    Planning(Planner),
    /// The authority has it.
    CarryingOut,
    /// It has taken effect, with this note, and waits for the data path.
    Settling(Option<String>),
}

impl Commands {
    pub fn push(&mut self, ticket: u64, request: Request, rows: Vec<Vec<Row>>) {
        self.queue.push_back((Some(ticket), Stage::Queued(request, rows)));
    }

    /// From now on, commands that have changed nothing yet are refused.
    pub fn stop(&mut self) {
        self.stopping = true;
    }

    pub fn has_stopped(&self) -> bool {
        self.stopping && self.queue.is_empty()
    }

    /// Does a short piece of the first command, and says whether more is due at once.
    pub fn step(&mut self, state: &mut State, authority: &mut dyn Authority, now: Millis) -> bool {
        let is_between = matches!(self.queue.front(), None | Some((_, Stage::Queued(..))));
        if is_between && !self.stopping && authority.begin_chore(state, now) {
            self.queue.push_front((None, Stage::CarryingOut));
        }
        let Some((ticket, stage)) = self.queue.front_mut() else { return false };
        let outcome = match stage {
            Stage::Queued(..) | Stage::Planning(_) if self.stopping => {
                Err(anyhow!("fibd is stopping; nothing was changed"))
            }
            _ => match advance(stage, state, authority, now) {
                Ok(Progress::Busy) => return true,
                Ok(Progress::Waiting) => return false,
                Ok(Progress::Done(note)) => Ok(note),
                Err(error) => Err(error),
            },
        };
        state.actions.extend(ticket.map(|ticket| Action::Reply(ticket, outcome)));
        self.queue.pop_front();
        true
    }
}

fn advance(
    stage: &mut Stage,
    state: &mut State,
    authority: &mut dyn Authority,
    now: Millis,
) -> Result<Progress<Option<String>>> {
    *stage = match stage {
        Stage::Queued(request, rows) => match Planner::new(state, request, std::mem::take(rows))? {
            Some(planner) => Stage::Planning(planner),
            None => {
                authority.begin(state, Work::Port(request.clone())).map(|()| Stage::CarryingOut)?
            }
        },
        Stage::Planning(planner) => {
            let edits = done!(planner.poll(state)?);
            authority.begin(state, Work::Edits(edits)).map(|()| Stage::CarryingOut)?
        }
        Stage::CarryingOut => Stage::Settling(done!(authority.poll(state, now)?)),
        Stage::Settling(_) if !state.is_settled()? => return Ok(Progress::Waiting),
        Stage::Settling(note) => {
            // A deleted address that speaks again at once must be reported again.
            state.actions.push(Action::ForgetReports);
            return Ok(Progress::Done(note.take()));
        }
    };
    Ok(Progress::Busy)
}
