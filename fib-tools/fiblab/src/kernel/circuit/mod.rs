//! `fiblab loop`: native XDP from driver to driver, beside its peers.
//!
//! Frames circulate between a switch and hosts that send them straight back, so no frame costs a
//! system call, and under XDP none becomes an skb: as between two NICs.

mod cases;
mod cpus;
mod hosts;
mod openvswitch;
mod peers;
mod report;

use std::time::Duration;

use anyhow::{Context, Result, ensure};
use cases::{Case, Peer, Wiring, name};
use clap::{Args, ValueEnum, builder::RangedU64ValueParser};
use hosts::Hosts;
use openvswitch::Vswitch;
use peers::{MOVERS, Parts, Setup, Unavailable};
use report::{Measured, Row};
use xorfib_abi::bench::HOSTS;
use xorfib_testbed::{Bed, Offloads, host_mac};

use super::{learning::Churn, samples::interleave};
use crate::{
    output,
    ranges::{MAX_KEYS, count},
};

#[derive(Args)]
pub struct Options {
    /// The table sizes to measure
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "1000,1000000", value_parser = entries())]
    entries: Vec<u32>,
    /// The traffic and ports to measure with [default: all]
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    cases: Vec<Case>,
    /// The switches to measure [default: all]
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    peers: Vec<Peer>,
    /// Runs of each switch in each case
    #[arg(long, value_name = "N", default_value_t = 9, value_parser = count(1000))]
    rounds: usize,
    /// The length of a run
    #[arg(long, value_name = "MS", default_value_t = 100, value_parser = count(10_000))]
    milliseconds: usize,
}

/// Every host needs an address, and the agent room for those that move.
fn entries() -> RangedU64ValueParser<u32> {
    RangedU64ValueParser::new().range(HOSTS.into()..=MAX_KEYS as u64 - 2 * Churn::ADDRESSES)
}

pub fn run(options: &Options, json: bool) -> Result<()> {
    let mut cases = chosen(&options.cases);
    if cpus::ALLOWED.len() < 2 && cases.contains(&Case::TwoCpus) {
        output::warn("two-cpus is left out: this process may use only one");
        cases.retain(|&case| case != Case::TwoCpus);
    }
    let mut rows = Vec::new();
    for &entries in &options.entries {
        let at_size = measure(options, &cases, entries)?;
        if !json {
            output::print(&report::table(entries, &at_size))?;
        }
        rows.extend(at_size);
    }
    if json { output::print_pretty_json(&rows) } else { output::print(report::LEGEND) }
}

/// Those that were named, each once and in the usual order, or else all.
fn chosen<T: ValueEnum + PartialEq>(named: &[T]) -> Vec<T> {
    let all = T::value_variants().iter();
    all.filter(|each| named.is_empty() || named.contains(each)).cloned().collect()
}

fn measure(options: &Options, cases: &[Case], entries: u32) -> Result<Vec<Row>> {
    let peers = chosen(&options.peers);
    let pairs = cases.iter().flat_map(|&case| peers.iter().map(move |&peer| (case, peer)));
    let pairs: Vec<_> = pairs.filter(|&(case, peer)| case.suits(peer)).collect();
    let progress = output::progress((pairs.len() * (options.rounds + 2)) as u64)
        .with_message(format!("{entries} entries"));

    let (mut circuits, mut subjects) = (Vec::<Circuit>::new(), Vec::new());
    for (case, peer) in progress.wrap_iter(pairs.into_iter()) {
        let wiring = case.wiring();
        let found = circuits.iter().position(|it| (it.peer, it.wiring) == (peer, wiring));
        let place = found.unwrap_or(circuits.len());
        match found.is_none().then(|| Circuit::new(peer, wiring, entries)).transpose() {
            Ok(new) => {
                circuits.extend(new);
                subjects.push((place, Measured::new(case, peer)));
            }
            Err(error) if error.is::<Unavailable>() => {
                let (peer, case) = (name(peer), name(case));
                let words = format!("{peer} is left out of {case} at {entries} entries: {error:#}");
                progress.suspend(|| output::warn(words));
            }
            Err(error) => return Err(error.context(format!("cannot set up {}", name(peer)))),
        }
    }
    ensure!(!subjects.is_empty(), "none of these peers can run in these cases");

    let time = Duration::from_millis(options.milliseconds as u64);
    let rates = interleave(options.rounds, subjects.len(), |index| {
        let (place, measured) = &mut subjects[index];
        progress.inc(1);
        let rate = circuits[*place].turn(measured, time);
        rate.with_context(|| {
            format!("{}, in the case {}", name(measured.peer), name(measured.case))
        })
    })?;
    let measured = subjects.into_iter().zip(rates).map(|((_, it), rates)| Measured { rates, ..it });
    Ok(report::rows(entries, &measured.collect::<Vec<_>>()))
}

/// One switch among its hosts.
struct Circuit {
    peer: Peer,
    wiring: Wiring,
    hosts: Hosts,
    churn: Churn,
    switch: Parts,
    bed: Bed,
}

impl Circuit {
    fn new(peer: Peer, wiring: Wiring, entries: u32) -> Result<Self> {
        let mut bed = Bed::with_hosts(0, Offloads::Default)?;
        for host in 1..=if wiring == Wiring::Movers { MOVERS[1] } else { HOSTS as usize } {
            bed.add_host(if wiring.is_nic(host) { Offloads::ForXdp } else { Offloads::Default })?;
        }
        // With no lookup there are no VLANs either, so a frame keeps its tag.
        let tagged = |host| wiring.is_trunk(host) || peer == Peer::NoLookup;
        let vid = |host| if tagged(host) { wiring.vid() } else { 0 };
        let hosts = Hosts::new(&bed, wiring, entries, vid)?;
        let setup = Setup { bed: &bed, wiring, entries };
        let switch = match peer {
            Peer::Xorfib => setup.xorfib(32),
            Peer::Xorfib16 => setup.xorfib(16),
            Peer::HashMap => setup.hash_map(),
            Peer::Bridge => setup.bridge(),
            Peer::Openvswitch => Vswitch::start(&setup).map(|it| Box::new(it) as Parts),
            Peer::NoLookup => setup.no_lookup(),
        }?;
        let churn = Churn::new(MOVERS, host_mac(MOVERS[0]));
        Ok(Self { peer, wiring, hosts, churn, switch, bed })
    }

    /// Frames a second in one run. What else the run tells is added to `measured`.
    fn turn(&mut self, measured: &mut Measured, time: Duration) -> Result<f64> {
        let (case, before) = (measured.case, self.hosts.deliveries()?);
        let mut circulate = |time| self.hosts.circulate(case, time);
        let rate = if let Some(vswitch) = self.switch.downcast_mut::<Vswitch>() {
            vswitch.while_awake(circulate, time)?
        } else if case == Case::Updates {
            let (rate, updates) = cpus::aside(|| self.churn.during(&self.bed, || circulate(time)))?;
            measured.updates.0.push(updates);
            rate
        } else {
            circulate(time)?
        };
        measured.deliveries += self.hosts.deliveries()? - before;
        Ok(rate)
    }
}
