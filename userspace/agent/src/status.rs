//! The switch and its ports in numbers, for `fibctl` and for the metrics.

use std::collections::HashMap;

use anyhow::Result;
use prometheus::{Histogram, core::Metric};
use xorfib_abi::Counter;
use xorfib_protocol::{
    Drops, FpgaStatus, Hook, Latency, PortCounters, PortReport, PortState, Status,
};

use crate::{agent::Agent, bridge::Follower, process::now, state::State};

/// Past this chance of a false hit, `status` warns.
const NOTABLE_RATE: f64 = 0.01;

pub fn ports(state: &mut State) -> Vec<PortReport> {
    let links = state.ports.wiring.netlink.links().unwrap_or_default();
    let device =
        links.into_iter().map(|link| (link.index, link.stats.tx_dropped + link.stats.tx_errors));
    reports(state, &device.collect())
}

/// `device` has the frames that each interface has failed to send.
fn reports(state: &State, device: &HashMap<u32, u64>) -> Vec<PortReport> {
    let ports =
        state.ports.iter().filter_map(|(id, port)| Some((id, port, state.switch.port(id)?)));
    let reports = ports.map(|(id, port, logic)| {
        let (link, counters) = (port.link.as_ref(), state.fib.maps.counters(id));
        let count = |counter| counters.get(counter);
        let drops = Drops {
            malformed: count(Counter::Malformed),
            bad_source: count(Counter::BadSource),
            bad_vlan: count(Counter::BadVlan),
            filtered: count(Counter::Filtered),
            isolated: count(Counter::Isolated),
            too_big: count(Counter::TooBig),
            send_failed: count(Counter::SendFailed),
            device: link.and_then(|link| device.get(&link.index)).copied().unwrap_or(0),
        };
        let [forwarded, flooded, passed] =
            [Counter::Forwarded, Counter::Flooded, Counter::Passed].map(count);
        let refused =
            drops.malformed + drops.bad_source + drops.bad_vlan + drops.filtered + drops.isolated;
        PortReport {
            ifname: port.identity.name.clone(),
            number: id.0,
            ifindex: link.map(|link| link.index),
            hook: if port.xdp { Hook::Xdp } else { Hook::Tc },
            state: match link {
                Some(link) if !link.carrier => PortState::Down,
                Some(_) if port.is_live() => PortState::Forwarding,
                _ if state.switch.config().follower => PortState::Bypassed,
                _ if port.identity.parked => PortState::Parked,
                _ => PortState::Absent,
            },
            reason: port.reason.clone(),
            mtu: link.map(|link| link.mtu),
            learning: logic.settings.learning,
            flood: logic.settings.flood,
            isolated: logic.settings.isolated,
            max_learned: logic.settings.max_learned,
            static_entries: logic.static_entries as u64,
            dynamic_entries: logic.dynamic_entries as u64,
            counters: PortCounters {
                received: forwarded + flooded + passed + refused,
                forwarded,
                flooded,
                passed,
                sent: count(Counter::Sent),
                reported: count(Counter::Reported),
                reports_lost: count(Counter::ReportsLost),
                not_learned: logic.refused,
                unsettled: count(Counter::Unsettled),
            },
            drops,
        }
    });
    reports.collect()
}

pub fn switch(agent: &Agent) -> Result<Status> {
    agent.with(|state| {
        let ports = reports(state, &HashMap::new());
        let sum = |of: &dyn Fn(&PortReport) -> u64| ports.iter().map(of).sum::<u64>();
        let (fib, config) = (&state.fib, state.switch.config());
        let (static_entries, dynamic_entries) =
            (sum(&|port| port.static_entries), sum(&|port| port.dynamic_entries));
        let entries = static_entries + dynamic_entries;
        // Each live port has two codes, one of them probed.
        let live = state.ports.iter().filter(|(_, port)| port.is_live()).count();
        let false_hit_rate = 2.0 * live as f64 / f64::from(fib.sizing.cell_bits).exp2();
        let table_bytes = fib.kernel().bytes()?;
        Ok(Status {
            name: agent.settings.name.clone(),
            version: env!("CARGO_PKG_VERSION").to_owned(),
            uptime_seconds: (now() - agent.started) / 1000,
            vlan_aware: config.vlan_aware,
            ageing: config.ageing / 1000,
            ports: ports.len() as u64,
            ports_forwarding: sum(&|port| (port.state == PortState::Forwarding).into()),
            entries,
            static_entries,
            dynamic_entries,
            max_entries: config.max_entries as u64,
            capacity: fib.capacity() as u64,
            load: entries as f64 / fib.capacity() as f64,
            cell_bits: fib.sizing.cell_bits,
            cells_per_key: fib.sizing.cells_per_key,
            table_bytes,
            map_bytes: table_bytes + fib.maps.bytes()?,
            false_hit_rate,
            rebuilds: fib.rebuilds,
            forwarded: sum(&|port| port.counters.forwarded),
            flooded: sum(&|port| port.counters.flooded),
            dropped: sum(&|port| port.drops.named().map(|(_, count)| count).sum()),
            learned: state.tally.learned,
            moved: state.tally.moved,
            reports_lost: sum(&|port| port.counters.reports_lost),
            learning_latency_us: latency(&state.tally.latency),
            warnings: warnings(state, false_hit_rate),
            fpga: fib.mirror.as_ref().map(|mirror| {
                let status = mirror.status();
                FpgaStatus {
                    in_sync: status.in_sync && !fib.is_behind(),
                    problem: status.problem,
                    loads: status.loads,
                    forwarded: status.counters.forwarded,
                    flooded: status.counters.flooded,
                    bypassed: status.counters.bypassed,
                }
            }),
            bridge: state.follower.as_ref().map(Follower::status),
        })
    })
}

fn warnings(state: &State, false_hit_rate: f64) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(problem) = &state.fib.problem {
        warnings.push(format!("the table cannot be rebuilt: {problem}"));
    }
    if let Some(problem) = state.unsaved.as_ref().and_then(|unsaved| unsaved.problem.as_ref()) {
        warnings.push(problem.clone());
    }
    if state.switch.len() >= state.switch.config().max_entries {
        warnings.push("the switch is full and learns nothing; see fibd --max-entries".to_owned());
    }
    if false_hit_rate > NOTABLE_RATE {
        let percent = false_hit_rate * 100.0;
        warnings.push(format!(
            "{percent:.1}% of unknown addresses are not flooded; see fibd --cell-bits"
        ));
    }
    warnings
}

/// The upper bounds of the buckets that the percentiles lie in.
fn latency(histogram: &Histogram) -> Option<Latency> {
    let metric = histogram.metric();
    let (total, buckets) =
        (metric.get_histogram().get_sample_count(), metric.get_histogram().get_bucket());
    let bound = |percent: u64| {
        let bucket =
            buckets.iter().find(|bucket| bucket.cumulative_count() * 100 >= total * percent);
        Some((bucket.or(buckets.last())?.upper_bound() * 1e6).round() as u64)
    };
    (total > 0).then(|| Some(Latency { p50: bound(50)?, p99: bound(99)? }))?
}
