//! Reading what changes in a bridge with no event, and judging whether it can be accelerated.

use std::{mem, time::Duration};

use anyhow::Result;
use tracing::{info, warn};
use xorfib_net::Bridge;
use xorfib_switch::Millis;

use crate::{
    action::{Action, BridgeJob, Job},
    event::{Member, Survey},
    state::State,
};

const INTERVAL: Millis = 50;
/// Probes cannot keep an entry alive in less.
const LEAST_HOLD_TIME: Duration = Duration::from_secs(1);

#[derive(Default)]
pub struct Surveyor {
    /// The bridge's index and settings, while it exists.
    bridge: Option<(u32, Bridge)>,
    objection: Option<String>,
    /// When the survey was asked for from which those come.
    surveyed_at: Millis,
    asked_at: Option<Millis>,
    /// While a survey is under way, whether it lists the ports.
    under_way: Option<bool>,
    failed: bool,
}

impl Surveyor {
    pub fn index(&self) -> Option<u32> {
        self.bridge.as_ref().map(|(index, _)| *index)
    }

    pub fn bridge(&self) -> Option<&Bridge> {
        self.bridge.as_ref().map(|(_, bridge)| bridge)
    }

    /// Why the bridge is left alone.
    pub fn objection(&self) -> Option<String> {
        self.objection.clone()
    }

    pub fn surveyed_at(&self) -> Millis {
        self.surveyed_at
    }

    pub fn is_listing_ports(&self) -> bool {
        self.under_way == Some(true)
    }

    /// Asks for a survey if one is due, and gives the time of the next.
    pub fn step(&mut self, state: &mut State, ports_outdated: &mut bool, now: Millis) -> Millis {
        let due_at = self.asked_at.map_or(now, |asked| asked + INTERVAL);
        if self.under_way.is_some() {
            // The lease may run out meanwhile, and `status` must then say so.
            return now + INTERVAL;
        }
        if now < due_at && (!*ports_outdated || self.failed) {
            return due_at;
        }
        let ports = mem::take(ports_outdated);
        state.actions.push(Action::Job(Job::Bridge(BridgeJob::Survey { ports })));
        (self.asked_at, self.under_way) = (Some(now), Some(ports));
        now + INTERVAL
    }

    /// Takes in a survey, and gives the bridge's ports if it has them.
    pub fn surveyed(
        &mut self,
        name: &str,
        survey: Result<Survey>,
        ports_outdated: &mut bool,
    ) -> Option<Vec<Member>> {
        let had_ports = self.under_way.take() == Some(true);
        (self.surveyed_at, self.failed) = (self.asked_at.unwrap_or(0), survey.is_err());
        let (objection, members) = match survey {
            Ok(Survey { bridge, firewall, members }) => {
                self.bridge = bridge;
                (unsupported(self.bridge()).map(String::from).or(firewall), members)
            }
            Err(error) => {
                *ports_outdated |= had_ports;
                (Some(format!("it cannot be read ({error:#})")), None)
            }
        };
        if objection != self.objection {
            match &objection {
                Some(reason) => warn!(bridge = name, "not accelerating: {reason}"),
                None => info!(bridge = name, "accelerating again"),
            }
            self.objection = objection;
        }
        members
    }
}

fn unsupported(bridge: Option<&Bridge>) -> Option<&'static str> {
    Some(match bridge {
        None => "it does not exist",
        Some(Bridge { vlan_filtering: true, dot1q: false, .. }) => "its VLANs are 802.1ad's",
        // A port that the agent took to be forwarding could close a loop: br_mst_set_state().
        Some(Bridge { mst: true, .. }) => "it runs MST, whose port states change with no event",
        Some(Bridge { promiscuous: true, .. }) => "it is promiscuous, as during a capture on it",
        Some(bridge) if bridge.hold_time < LEAST_HOLD_TIME => "its ageing time is under a second",
        Some(_) => return None,
    })
}
