//! What the core says of itself, for `fibctl status`, `port show` and the metrics.

use xorfib_protocol::{BridgeStatus, PortState};
use xorfib_switch::Millis;

use crate::{engine::Core, ports::Port};

/// Past this chance of a false hit, `status` warns.
const NOTABLE_RATE: f64 = 0.01;

impl Core {
    pub fn port_state(&self, port: &Port, now: Millis) -> PortState {
        match port.link() {
            Some(link) if !link.is_running() => PortState::Down,
            _ => self.authority.port_state(port, self.objection(now).is_none()),
        }
    }

    /// Why the port does not forward, where that is not plain.
    pub fn port_reason(&self, port: &Port, now: Millis) -> Option<String> {
        let bypassed = self.port_state(port, now) == PortState::Bypassed;
        port.reason.clone().or_else(|| bypassed.then(|| "the bridge is not accelerated".into()))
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

    /// What needs the operator's attention.
    pub fn warnings(&self) -> Vec<String> {
        let mut warnings = Vec::new();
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
