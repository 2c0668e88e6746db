//! Changes on their way to each `fibctl monitor`. A slow reader misses some, and is told so.

use std::{
    cell::RefCell,
    mem,
    rc::{Rc, Weak},
};

use anyhow::{Result, ensure};
use tokio::sync::Notify;
use xorfib_core::selection::row;
use xorfib_layout::PortId;
use xorfib_protocol::{Event, ROWS_PER_MESSAGE, Reply};
use xorfib_switch::Change;

const MAX_MONITORS: usize = 16;
/// The most that waits for one reader.
const MAX_QUEUED: usize = 65_536;

#[derive(Default)]
pub struct Monitors(Vec<Weak<Subscription>>);

#[derive(Default)]
pub struct Subscription {
    queue: RefCell<Queue>,
    pub wake: Notify,
}

#[derive(Default)]
pub struct Queue {
    pub replies: Vec<Reply>,
    /// Changes, of entries or of ports' names, that came after `replies` and found no room.
    pub lost: u64,
    len: usize,
}

impl Subscription {
    pub fn take(&self) -> Queue {
        mem::take(&mut self.queue.borrow_mut())
    }
}

impl Monitors {
    pub fn subscribe(&mut self) -> Result<Rc<Subscription>> {
        self.0.retain(|monitor| monitor.strong_count() > 0);
        ensure!(self.0.len() < MAX_MONITORS, "{MAX_MONITORS} monitors are running; stop one first");
        let subscription = Rc::default();
        self.0.push(Rc::downgrade(&subscription));
        Ok(subscription)
    }

    pub fn tell(&self, changes: &[Change]) {
        self.each(|queue| {
            for change in changes.iter().filter(|change| change.is_visible()) {
                let row = |entry| row(change.key, entry);
                let deleted = || change.before.and_then(row).map(Event::Deleted);
                let Some(event) = change.after.and_then(row).map(Event::Set).or_else(deleted)
                else {
                    continue;
                };
                if queue.admit() {
                    match queue.replies.last_mut() {
                        Some(Reply::Events(all)) if all.len() < ROWS_PER_MESSAGE => all.push(event),
                        _ => queue.replies.push(Reply::Events(vec![event])),
                    }
                }
            }
        });
    }

    /// From now on, this port number has this name.
    pub fn name(&self, id: PortId, name: &str) {
        self.each(|queue| {
            if queue.admit() {
                queue.replies.push(Reply::PortNames(vec![(id.0, name.to_owned())]));
            }
        });
    }

    fn each(&self, add: impl Fn(&mut Queue)) {
        for monitor in self.0.iter().filter_map(Weak::upgrade) {
            let mut queue = monitor.queue.borrow_mut();
            add(&mut queue);
            if queue.len > 0 {
                monitor.wake.notify_one();
            }
        }
    }
}

impl Queue {
    fn admit(&mut self) -> bool {
        let room = self.len < MAX_QUEUED;
        if room {
            self.len += 1;
        } else {
            self.lost += 1;
        }
        room
    }
}
