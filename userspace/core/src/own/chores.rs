//! The ports that come and go by themselves: interfaces that match a pattern, and transient ports
//! that have lost theirs. Each change takes its turn among the operator's commands.

use std::collections::BTreeMap;

use anyhow::Error;
use tracing::warn;
use xorfib_layout::PortId;
use xorfib_switch::Millis;

use crate::{ports::Port, record::Declaration, state::State};

/// The wait before a refused interface is tried again doubles between these.
const FIRST_RETRY: Millis = 1000;
const LAST_RETRY: Millis = 32_000;

pub enum Chore {
    Remove(PortId),
    /// The interface's name, and the pattern that it matches.
    Add(String, Box<Declaration>),
}

/// Each waiting chore has a mark: the number of the port worker's syncs that came before it.
#[derive(Default)]
pub struct Chores {
    gone: BTreeMap<PortId, u64>,
    /// By interface index.
    matches: BTreeMap<u32, Match>,
    /// The mark of the chore that runs, and the interface if it adds one.
    running: Option<(u64, Option<u32>)>,
}

struct Match {
    name: String,
    pattern: Box<Declaration>,
    mark: u64,
    refusal: Option<Refusal>,
}

struct Refusal {
    reason: String,
    retry_at: Millis,
    wait: Millis,
}

impl Chores {
    pub fn remove(&mut self, id: PortId, mark: u64) {
        self.gone.insert(id, mark);
    }

    /// Takes in what an interface now matches, if anything.
    pub fn set_match(
        &mut self,
        ifindex: u32,
        found: Option<(String, Box<Declaration>)>,
        mark: u64,
    ) {
        match found {
            Some((name, pattern)) => {
                self.matches.insert(ifindex, Match { name, pattern, mark, refusal: None })
            }
            None => self.matches.remove(&ifindex),
        };
    }

    /// Starts the next chore that is due. Removals go first, as they free names and numbers.
    pub fn start(&mut self, state: &State, now: Millis) -> Option<Chore> {
        while let Some((id, mark)) = self.gone.pop_first() {
            if state.ports.get(id).is_some_and(Port::is_defunct) {
                let refusals = self.matches.values_mut().filter_map(|it| it.refusal.as_mut());
                refusals.take(1).for_each(|refusal| refusal.retry_at = now);
                self.running = Some((mark, None));
                return Some(Chore::Remove(id));
            }
        }
        loop {
            let is_due = |it: &Match| it.refusal.as_ref().is_none_or(|it| it.retry_at <= now);
            let (&ifindex, found) = self.matches.iter().find(|(_, it)| is_due(it))?;
            let owns = |port: &Port| match port.link() {
                Some(link) => link.index == ifindex,
                None => port.awaits(&found.name),
            };
            if !state.ports.iter().any(|(_, port)| owns(port)) {
                self.running = Some((found.mark, Some(ifindex)));
                return Some(Chore::Add(found.name.clone(), found.pattern.clone()));
            }
            self.matches.remove(&ifindex);
        }
    }

    /// Ends the chore that runs, if one does.
    pub fn finish(&mut self, error: Option<&Error>, now: Millis) {
        let Some((_, Some(ifindex))) = self.running.take() else { return };
        // After a success, the next start finds that the interface has its port.
        let Some((error, found)) = error.zip(self.matches.get_mut(&ifindex)) else { return };
        let reason = format!("{} matches a pattern, but is no port: {error:#}", found.name);
        let old = found.refusal.as_ref();
        if old.is_none_or(|old| old.reason != reason) {
            warn!("{reason}");
        }
        let wait = old.map_or(FIRST_RETRY, |old| LAST_RETRY.min(old.wait * 2));
        found.refusal = Some(Refusal { reason, retry_at: now + wait, wait });
    }

    /// Whether all that came before the sync with this mark has been done, or tried.
    pub fn are_done(&self, mark: u64) -> bool {
        let untried = self.matches.values().filter(|it| it.refusal.is_none()).map(|it| it.mark);
        let running = self.running.map(|(mark, _)| mark);
        self.gone.values().copied().chain(untried).chain(running).all(|since| since >= mark)
    }

    /// The first few interfaces that were refused.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.matches.values().filter_map(|it| Some(it.refusal.as_ref()?.reason.clone())).take(8)
    }
}
