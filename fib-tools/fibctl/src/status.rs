//! The switch as a whole: `status` and `verify`.

use std::time::Duration;

use anyhow::{Result, ensure};
use indicatif::{DecimalBytes, HumanDuration};
use xorfib_protocol::{Reply, Request, Status};

use crate::{
    agent::Agent,
    output::{self, grouped, printable},
};

pub fn show(agent: &Agent, json: bool) -> Result<()> {
    let pick = |reply| if let Reply::Status(status) = reply { Some(status) } else { None };
    let status = agent.one(&Request::Status, pick)?;
    if json {
        return output::print_json(&status);
    }
    let lines = lines(&status)
        .into_iter()
        .map(|(title, text)| format!("{title:<12}{}\n", printable(&text)));
    output::print(&lines.collect::<String>())
}

fn lines(status: &Status) -> Vec<(&'static str, String)> {
    let uptime = HumanDuration(Duration::from_secs(status.uptime_seconds));
    let vlans = if status.vlan_aware { "VLAN-aware" } else { "VLAN-unaware" };
    let ageing =
        if status.ageing == 0 { "no ageing".into() } else { format!("ageing {} s", status.ageing) };
    let counts = |counts: &[(u64, &str)]| {
        counts
            .iter()
            .map(|&(count, what)| format!("{} {what}", grouped(count)))
            .collect::<Vec<_>>()
            .join(", ")
    };
    let kinds = counts(&[(status.static_entries, "static"), (status.dynamic_entries, "dynamic")]);
    let table = format!(
        "{} of {}-bit cells, {:.0}% full; {}",
        DecimalBytes(status.table_bytes),
        status.cell_bits,
        status.load * 100.0,
        counts(&[(status.rebuilds, "rebuilds")])
    );
    let false_hits = match status.false_hit_rate {
        0.0 => "none".to_owned(),
        rate => format!("1 unknown address in {}", grouped(rate.recip().round() as u64)),
    };
    let learning = counts(&[
        (status.learned, "learned"),
        (status.moved, "moved"),
        (status.reports_lost, "reports lost"),
    ]);
    let latency = status
        .learning_latency_us
        .map(|us| format!("; p50 under {} µs, p99 under {} µs", us.p50, us.p99));
    let noted = match status.ports_with_notes {
        0 => String::new(),
        count => format!("; {count} with notes in `fibctl port show`"),
    };
    let mut lines = vec![
        (
            "Switch",
            format!("{}, {vlans}, {ageing}; fibd {} up for {uptime}", status.name, status.version),
        ),
        ("Ports", format!("{} of {} forwarding{noted}", status.ports_forwarding, status.ports)),
        ("Entries", format!("{} ({kinds})", grouped(status.entries))),
        ("Table", table),
        ("False hits", false_hits),
        (
            "Frames",
            counts(&[
                (status.forwarded, "forwarded"),
                (status.flooded, "flooded"),
                (status.dropped, "dropped"),
            ]),
        ),
        ("Learning", learning + &latency.unwrap_or_default()),
    ];
    if let Some(bridge) = &status.bridge {
        let state = bridge
            .reason
            .as_ref()
            .map_or("accelerated".into(), |why| format!("not accelerated: {why}"));
        lines.push(("Bridge", format!("{}, {state}", bridge.ifname)));
    }
    if let Some(tree) = &status.stp {
        let root = tree.root_port.as_ref().map_or("the root".into(), |port| {
            format!("root {} by {port} at cost {}", tree.root_id, tree.root_cost)
        });
        let changes = counts(&[(tree.topology_changes, "topology changes")]);
        lines.push(("STP", format!("bridge {}, {root}; {changes}", tree.bridge_id)));
    }
    if let Some(nic) = &status.fpga {
        let behind = || format!("out of sync: {}", nic.problem.as_deref().unwrap_or("catching up"));
        let frames = counts(&[
            (nic.forwarded, "forwarded"),
            (nic.flooded, "flooded"),
            (nic.bypassed, "bypassed"),
        ]);
        lines.push((
            "FPGA",
            format!("{}; {frames}", if nic.in_sync { "in sync".into() } else { behind() }),
        ));
        for port in &nic.ports {
            let mut text = format!("{} is its port {}", port.ifname, port.number);
            text.extend(port.left_to_host.iter().map(|why| format!(", left to the host: {why}")));
            if port.received + port.forwarded + port.from_host + port.bad > 0 {
                let frames = counts(&[
                    (port.received, "received"),
                    (port.to_host, "to the host"),
                    (port.forwarded + port.from_host, "sent"),
                    (port.bad + port.wire_full + port.host_full, "dropped"),
                ]);
                text += &format!("; {frames}");
            }
            lines.push(("", text));
        }
    }
    lines.extend(status.warnings.iter().map(|warning| ("Warning", warning.clone())));
    lines
}

pub fn verify(agent: &Agent, json: bool) -> Result<()> {
    let pick = |reply| if let Reply::Verdict(verdict) = reply { Some(verdict) } else { None };
    let verdict = agent.one(&Request::Verify, pick)?;
    if json {
        output::print_json(&verdict)?;
    }
    for mismatch in &verdict.examples {
        let [found, expected] =
            [&mismatch.found, &mismatch.expected].map(|port| port.as_deref().unwrap_or("flood"));
        output::warn(format_args!(
            "{}: the {} answers {found}, not {expected}",
            mismatch.entry, mismatch.back_end
        ));
    }
    ensure!(verdict.problems.is_empty(), verdict.problems.join("; "));
    ensure!(
        verdict.mismatches == 0,
        "{} wrong answers for {} entries; restart fibd to load a fresh table",
        verdict.mismatches,
        verdict.entries
    );
    Ok(())
}
