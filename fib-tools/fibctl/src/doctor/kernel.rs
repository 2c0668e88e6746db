//! The checks that do not depend on an interface.

use std::fs;

use anyhow::{Result, ensure};
use xorfib_datapath::{Maps, Mode, Table};
use xorfib_layout::{Geometry, Mac};
use xorfib_testbed::{Agent, Bed, Frame, Offloads, host_mac, program};

use super::{Report, Verdict};

const OLDEST_TESTED: (u32, u32) = (6, 1);
const FIRST_WITH_TCX: (u32, u32) = (6, 6);

pub fn examine() -> Vec<Report> {
    let read = |path| fs::read_to_string(path).unwrap_or_default();
    let mut reports = vec![release(read("/proc/sys/kernel/osrelease").trim())];
    // Only the first network namespace shows this setting.
    if read("/proc/sys/net/core/bpf_jit_enable").trim() == "0" {
        let finding = "off, so forwarding is slow; run `sysctl -w net.core.bpf_jit_enable=1`";
        reports.push(Report::new("BPF JIT", Verdict::Warning, finding));
    }
    reports.push(match program("fibd") {
        Ok(path) => Report::new("fibd", Verdict::Ok, path.display().to_string()),
        Err(error) => Report::new("fibd", Verdict::Fault, format!("{error:#}")),
    });
    reports.push(privileges());
    // Each of these would only repeat an earlier fault.
    for check in [programs, trial] {
        if reports.iter().all(|report| report.verdict != Verdict::Fault) {
            reports.push(check());
        }
    }
    reports
}

/// A version alone is no fault, as distributions add features to old kernels.
fn release(release: &str) -> Report {
    let mut numbers = release.split(|c: char| !c.is_ascii_digit()).map(|n| n.parse().unwrap_or(0));
    let version = (numbers.next().unwrap_or(0), numbers.next().unwrap_or(0));
    let attachment = if version >= FIRST_WITH_TCX { "tcx" } else { "clsact" };
    let finding = format!("Linux {release}; the tc hook attaches through {attachment}");
    let mut report = Report::new("kernel", Verdict::Ok, finding);
    if version < FIRST_WITH_TCX {
        let words = "a port's clsact qdisc keeps a rate limiter from adding an `ingress` one; \
                     add that before the port, or use Linux 6.6";
        report.findings.push(words.to_owned());
    }
    if version < OLDEST_TESTED {
        let (major, minor) = OLDEST_TESTED;
        report.warn(format!("older than {major}.{minor}, the oldest that is tested; upgrade it"));
    }
    report
}

fn privileges() -> Report {
    match xorfib_datapath::missing_privileges() {
        None => Report::new("privileges", Verdict::Ok, "enough to load and attach programs"),
        Some(missing) => Report::new(
            "privileges",
            Verdict::Fault,
            format!("{missing} missing; run it, and fibd, with sudo"),
        ),
    }
}

fn programs() -> Report {
    let geometry = Geometry { seed: 0, segment: 64, bits: 32 };
    let loaded = Maps::new(Mode { vlan_aware: true, ..Mode::default() }, None)
        .and_then(|maps| Table::load(&maps, geometry, &vec![0; geometry.byte_len()]));
    match loaded {
        Ok(_) => Report::new("programs", Verdict::Ok, "the verifier accepts both"),
        Err(error) => {
            // The verifier's log follows on further lines.
            let cause = format!("{error:#}").lines().next().unwrap_or_default().to_owned();
            let remedy = "the kernel needs CONFIG_BPF_SYSCALL, and a container must allow bpf(2)";
            Report::new("programs", Verdict::Fault, format!("{cause}; {remedy}"))
        }
    }
}

fn trial() -> Report {
    let (verdict, finding) = match Bed::with_hosts(2, Offloads::Default).map(|bed| forward(&bed)) {
        Ok(Ok(())) => (Verdict::Ok, "fibd forwarded a frame in throwaway namespaces".to_owned()),
        Ok(Err(error)) => {
            let remedy = "try `modprobe -a sch_ingress cls_bpf`";
            (Verdict::Fault, format!("{error:#}; {remedy}"))
        }
        // The switch itself needs neither namespaces nor veths.
        Err(error) => (Verdict::Warning, format!("not made, and the demo will not run: {error:#}")),
    };
    Report::new("trial", verdict, finding)
}

fn forward(bed: &Bed) -> Result<()> {
    let _agent = Agent::start(bed, ["--port", "p1", "--port", "p2"])?;
    let copies = bed.sweep(1, &[Frame::new(Mac::BROADCAST, host_mac(1)).build()])?;
    ensure!(copies[0].len() == 1, "fibd started, but a frame did not pass");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn releases_compare_by_number() {
        for (text, verdict, attachment) in [
            ("5.15.0-91-generic", Verdict::Warning, "clsact"),
            ("6.1.0-18-amd64", Verdict::Ok, "clsact"),
            ("6.12+deb13", Verdict::Ok, "tcx"),
            ("", Verdict::Warning, "clsact"),
        ] {
            let report = release(text);
            assert_eq!(report.verdict, verdict, "{text}");
            assert!(report.findings[0].ends_with(attachment), "{report:?}");
        }
    }
}
