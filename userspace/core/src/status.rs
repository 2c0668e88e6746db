//! What the core says of itself, for `fibctl status`, `port show` and the metrics.

use xorfib_layout::PortId;
use xorfib_protocol::{BridgeStatus, PortState};
use xorfib_switch::Millis;

use crate::{engine::Core, ports::Port};

/// Past this chance of a false hit, `status` warns.
const NOTABLE_RATE: f64 = 0.01;

impl Core {
    pub fn port_state(&self, id: PortId, port: &Port, now: Millis) -> PortState {
        match port.link() {
            Some(link) if !link.is_running() => PortState::Down,
            Some(_) if self.state.tree_state(id) != xorfib_stp::State::Forwarding => {
                PortState::Blocked
            }
            _ => self.authority.port_state(port, self.objection(now).is_none()),
        }
    }

    /// Why the port does not forward, where that is not plain.
    pub fn port_reason(&self, id: PortId, port: &Port, now: Millis) -> Option<String> {
        let bypassed = self.port_state(id, port, now) == PortState::Bypassed;
        let otherwise = bypassed.then_some("the bridge is not accelerated");
        let otherwise = otherwise.or_else(|| self.state.tree.as_ref()?.reason(id));
        port.reason.clone().or(otherwise.map(String::from))
    }

    pub fn bridge_status(&self, now: Millis) -> Option<BridgeStatus> {
        let (ifname, reason) = (self.authority.bridge()?.to_owned(), self.objection(now));
        Some(BridgeStatus {
            ifname,
            accelerated: reason.is_none(),
            reason: reason.map(String::from),
        })
    }

    /// The chance that an unknown address is not flooded.
    pub fn false_hit_rate(&self) -> f64 {
        // Each live port has two codes, one of them probed.
        let live = self.state.ports.iter().filter(|(_, port)| port.live).count();
        2.0 * live as f64 / f64::from(self.state.table.sizing.cell_bits).exp2()
    }

    /// The names of the ports that seem to be joined to each other.
    pub fn suspected_loops(&self) -> Vec<[String; 2]> {
        let ports = &self.state.ports;
        let suspects = self.loops.suspects(ports).into_iter();
        suspects.map(|pair| pair.map(|id| ports.name(id).to_owned())).collect()
    }

    /// What needs the operator's attention.
    pub fn warnings(&self) -> Vec<String> {
        let remedy = match self.state.tree {
            Some(_) => "unplug one, or let BPDUs pass between them",
            None => "unplug one, or start fibd with --stp",
        };
        let suspect = |[a, b]: [String; 2]| {
            format!("suspected loop between {a} and {b}, as addresses flap there; {remedy}")
        };
        let mut warnings: Vec<_> = self.suspected_loops().into_iter().map(suspect).collect();
        warnings.extend(self.state.tree.iter().flat_map(|tree| tree.warnings(&self.state.ports)));
        if let Some(problem) = &self.state.table.problem {
            warnings.push(format!("the table cannot be rebuilt: {problem}"));
        }
        warnings.extend(self.authority.warnings());
        if self.state.switch.is_at_limit() {
            warnings
                .push("the switch is full and learns nothing; see fibd --max-entries".to_owned());
        }
        if self.false_hit_rate() > NOTABLE_RATE {
            let percent = self.false_hit_rate() * 100.0;
            warnings.push(format!(
                "{percent:.1}% of unknown addresses are not flooded; see fibd --cell-bits"
            ));
        }
        warnings
    }

    /// Why the fast path is not running, by the lease that the back ends really have.
    fn objection(&self, now: Millis) -> Option<&str> {
        match &self.lease {
            Ok(until) if *until > now => None,
            Ok(_) => Some("fibd has fallen behind"),
            Err(objection) => Some(&objection.reason),
        }
    }
}
