//! All that the agent's tasks share, and the one way by which a change leaves the switch.

use std::rc::Rc;

use tokio::sync::Notify;
use xorfib_datapath::Reports;
use xorfib_switch::{Change, Switch};

use crate::{
    bridge::Follower, fib::Fib, learning::Tally, monitor::Monitors, ports::Ports, store::Unsaved,
};

pub struct State {
    pub switch: Switch,
    pub fib: Fib,
    pub ports: Ports,
    pub reports: Reports,
    /// `None` beside a bridge, which keeps the entries itself.
    pub unsaved: Option<Unsaved>,
    pub follower: Option<Follower>,
    pub monitors: Monitors,
    pub tally: Tally,
    pub rebuild_due: Rc<Notify>,
    /// Only its memory lasts from one call to the next.
    pub changes: Vec<Change>,
}

impl State {
    /// Passes the switch's changes on to the data path, the store and the monitors.
    pub fn propagate(&mut self) {
        self.propagate_by(Fib::apply);
    }

    /// [`Self::propagate`], with a choice of how the table gets them.
    pub fn propagate_by(&mut self, update: fn(&mut Fib, &[Change])) {
        self.changes.clear();
        self.changes.extend(self.switch.changes());
        update(&mut self.fib, &self.changes);
        if let Some(unsaved) = &mut self.unsaved {
            unsaved.note(&self.changes);
        }
        if let Some(follower) = &mut self.follower {
            follower.note(&self.changes, self.fib.mirror.is_some());
        }
        self.monitors.tell(&self.changes);
        for id in self.switch.changed_ports() {
            self.publish_flags(id);
        }
        if self.fib.due(self.switch.len()).is_some() {
            self.rebuild_due.notify_one();
        }
    }
}
