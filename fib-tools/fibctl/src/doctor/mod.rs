//! `fibctl doctor`: whether this kernel and these interfaces will work, and what to do if not.
//!
//! It changes nothing. What it has to try out, it tries in throwaway namespaces.

mod interface;
mod kernel;

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use serde_json::json;
use xorfib_net::Netlink;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    /// It works, but maybe not as the operator expects.
    Warning,
    Fault,
}

/// All that was found about one thing.
#[derive(Debug, Serialize)]
struct Report {
    name: String,
    verdict: Verdict,
    /// For an interface that can be a port, the hook that `auto` gives it.
    #[serde(skip_serializing_if = "Option::is_none")]
    hook: Option<&'static str>,
    /// What is wrong comes with its remedy.
    findings: Vec<String>,
}

impl Report {
    fn new(name: &str, verdict: Verdict, finding: impl Into<String>) -> Self {
        Self { name: name.to_owned(), verdict, hook: None, findings: vec![finding.into()] }
    }

    fn warn(&mut self, finding: String) {
        self.verdict = self.verdict.max(Verdict::Warning);
        self.findings.push(finding);
    }
}

/// Examines the kernel and the named interfaces, or all of them. It fails on a fault of the
/// kernel or of an interface that was named.
pub fn run(names: &[String], json: bool) -> Result<()> {
    let kernel = kernel::examine();
    let mut netlink = Netlink::open().context("cannot open a netlink socket")?;
    let mut interfaces = Vec::new();
    let links = netlink.links().context("cannot list the interfaces")?;
    let mut examiner = interface::Examiner::new(&links)?;
    if names.is_empty() {
        for link in &links {
            interfaces.push(examiner.examine(&mut netlink, link)?);
        }
    }
    for name in names {
        interfaces.push(match netlink.link_by_name(name)? {
            Some(link) => examiner.examine(&mut netlink, &link)?,
            None => Report::new(name, Verdict::Fault, "no such interface; `ip link` lists them"),
        });
    }

    let decisive = kernel.iter().chain(&interfaces[..names.len()]);
    let faults: Vec<_> = decisive
        .filter(|report| report.verdict == Verdict::Fault)
        .map(|report| report.name.escape_debug().to_string())
        .collect();
    let text = if json {
        format!(
            "{}\n",
            json!({ "ok": faults.is_empty(), "kernel": kernel, "interfaces": interfaces })
        )
    } else {
        format!("{}\n{}", table(&kernel), table(&interfaces))
    };
    crate::output::print(&text)?;
    ensure!(faults.is_empty(), "the switch will not work as it is: see {}", faults.join(", "));
    Ok(())
}

fn table(reports: &[Report]) -> String {
    let mut text = String::new();
    for report in reports {
        let verdict = match report.verdict {
            Verdict::Ok => "ok",
            Verdict::Warning => "warn",
            Verdict::Fault => "no",
        };
        let mut head = format!("{verdict:<5}{:<15}", report.name);
        for finding in &report.findings {
            // An interface's name may hold control characters.
            text += &crate::output::printable(&format!("{head:<20} {finding}"));
            text.push('\n');
            head.clear();
        }
    }
    text
}
