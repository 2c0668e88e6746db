//! Telling the core which interfaces match a `--port` pattern.

use std::collections::HashMap;

use tracing::warn;
use xorfib_core::{event::OwnEvent, pattern::Pattern, record::Declaration};
use xorfib_datapath::shim;
use xorfib_net::{Link, Netlink};

use super::Events;
use crate::settings::Settings;

pub struct Patterns {
    /// The first that matches counts.
    patterns: Vec<(Pattern, Declaration)>,
    host_interface: Option<String>,
    /// The names of the interfaces that the core knows of, by index. It hears of each once, so a
    /// port that an operator has deleted does not come back.
    known: HashMap<u32, String>,
    events: Events,
}

impl Patterns {
    pub fn new(settings: &Settings, events: Events) -> Self {
        let patterns = settings
            .ports
            .iter()
            .filter_map(|port| Some((Pattern::new(&port.name)?, port.clone())));
        Self {
            patterns: patterns.collect(),
            host_interface: settings.host_interface.clone(),
            known: HashMap::new(),
            events,
        }
    }

    /// Takes in the state of an interface that is no port.
    pub fn offer(&mut self, link: &Link) {
        let is_fit = (link.unfit_as_port().is_none() || shim::is_behind(link))
            && !shim::is_shim(link)
            && !self.host_interface.as_ref().is_some_and(|host| link.is_called(host));
        match self.patterns.iter().find(|(pattern, _)| is_fit && pattern.matches(&link.name)) {
            None => self.forget(link.index),
            Some(_) if self.known.get(&link.index) == Some(&link.name) => {}
            Some((_, declaration)) => {
                let found = (link.name.clone(), Box::new(declaration.clone()));
                self.events.send(OwnEvent::Matched(link.index, Some(found)));
                self.note(link);
            }
        }
    }

    /// Goes through all interfaces, at the start or after events were lost.
    pub fn offer_all(&mut self, netlink: &mut Netlink) {
        if self.patterns.is_empty() {
            return;
        }
        let links = match netlink.links() {
            Ok(links) => links,
            Err(error) => return warn!("cannot list the interfaces, for the patterns: {error}"),
        };
        let mut gone = self.known.clone();
        for link in &links {
            gone.remove(&link.index);
            self.offer(link);
        }
        gone.into_keys().for_each(|ifindex| self.forget(ifindex));
    }

    /// The core knows of this interface.
    pub fn note(&mut self, link: &Link) {
        if !self.patterns.is_empty() {
            self.known.insert(link.index, link.name.clone());
        }
    }

    pub fn forget(&mut self, ifindex: u32) {
        if self.known.remove(&ifindex).is_some() {
            self.events.send(OwnEvent::Matched(ifindex, None));
        }
    }
}
