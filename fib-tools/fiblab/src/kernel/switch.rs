//! `fiblab switch`: a real `fibd` beside the Linux bridge, between namespaces.

use std::{thread, time::Duration};

use anyhow::Result;
use clap::{Args, ValueEnum};
use serde::Serialize;
use xorfib_abi::bench;

use super::{
    datapath,
    learning::{self, Churn},
    rig::{Rig, Subject, status},
    samples::{Samples, Spread, interleave},
    traffic,
};
use crate::{output, ranges::count};

#[derive(Args)]
pub struct Options {
    /// The table sizes to measure
    #[arg(long, value_name = "N,...", value_delimiter = ',', default_value = "1000,1000000", value_parser = datapath::entries())]
    entries: Vec<usize>,
    /// What to measure [default: everything]
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    only: Vec<Measure>,
    /// What to measure it on, each beside a bridge [default: everything]
    #[arg(long, value_name = "A,B,...", value_delimiter = ',')]
    modes: Vec<Mode>,
    /// Leave out the plain bridges, which take minutes to load ten million entries
    #[arg(long)]
    alone: bool,
    /// Runs of each forwarder
    #[arg(long, value_name = "N", default_value_t = 9, value_parser = count(1000))]
    rounds: usize,
    /// The length of a run
    #[arg(long, value_name = "MS", default_value_t = 200, value_parser = count(10_000))]
    milliseconds: usize,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize, ValueEnum)]
#[serde(rename_all = "lowercase")]
enum Measure {
    /// Minimum-size frames to known addresses
    Frames,
    /// Loading the entries, against bridge -batch
    Import,
    /// The agent's memory, with its maps and at its peak, and its processor time with no traffic
    Agent,
    /// Frames while 50,000 addresses move each second, against none moving
    Updates,
    /// One stream, at the first size
    Tcp,
    /// To eight ports, at the first size
    Broadcast,
    /// New addresses a second, and the delay for one, from an empty table
    Learning,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
enum Mode {
    Tc,
    Xdp,
    /// fibd --bridge
    Bridge,
}

#[derive(Serialize)]
struct Row {
    measure: Measure,
    entries: usize,
    subject: String,
    value: f64,
    unit: &'static str,
    /// How many times better than `against`.
    ratio: Option<Spread>,
    against: Option<String>,
}

struct Run<'a> {
    options: &'a Options,
    json: bool,
    entries: usize,
    rows: Vec<Row>,
}

pub fn run(options: &Options, json: bool) -> Result<()> {
    let mut run = Run { options, json, entries: 0, rows: Vec::new() };
    for (index, &entries) in options.entries.iter().enumerate() {
        run.entries = entries;
        run.at_size(index == 0)?;
    }
    if run.wants(Measure::Learning) {
        run.learning()?;
    }
    if json { output::print_pretty_json(&run.rows) } else { Ok(()) }
}

impl Run<'_> {
    fn wants(&self, measure: Measure) -> bool {
        self.options.only.is_empty() || self.options.only.contains(&measure)
    }

    fn time(&self) -> Duration {
        Duration::from_millis(self.options.milliseconds as u64)
    }

    fn subjects(&self) -> Vec<Subject> {
        let modes = &self.options.modes;
        let has = |mode| modes.is_empty() || modes.contains(&mode);
        let all = [
            (Subject::Bridge, has(Mode::Tc) || has(Mode::Bridge)),
            (Subject::Tc(32), has(Mode::Tc)),
            (Subject::Tc(16), has(Mode::Tc)),
            (Subject::Accelerated, has(Mode::Bridge)),
            (Subject::BridgeForXdp, has(Mode::Xdp)),
            (Subject::Xdp(32), has(Mode::Xdp)),
            (Subject::Xdp(16), has(Mode::Xdp)),
        ];
        let needs_peer = [Measure::Frames, Measure::Import, Measure::Tcp, Measure::Broadcast]
            .map(|it| self.wants(it));
        let wanted = |&(subject, chosen): &(Subject, bool)| {
            chosen
                && (subject != subject.peer() || needs_peer.contains(&true) && !self.options.alone)
        };
        all.into_iter().filter(wanted).map(|(subject, _)| subject).collect()
    }

    fn at_size(&mut self, first: bool) -> Result<()> {
        if self.options.only == [Measure::Learning] {
            return Ok(());
        }
        let (entries, time, subjects) = (self.entries, self.time(), self.subjects());
        let progress = output::progress(subjects.len() as u64)
            .with_message(format!("loading {entries} entries"));
        let rigs =
            progress.wrap_iter(subjects.into_iter()).map(|subject| Rig::new(subject, entries));
        let rigs = rigs.collect::<Result<Vec<_>>>()?;
        if self.wants(Measure::Import) {
            self.import(&rigs)?;
        }
        if self.wants(Measure::Agent) {
            self.agents(&rigs)?;
        }
        self.race(Measure::Frames, "Mframes/s", &rigs, |rig| {
            traffic::frames(rig, entries, false, time)
        })?;
        if first {
            self.race(Measure::Broadcast, "Mframes/s", &rigs, |rig| {
                traffic::frames(rig, entries, true, time)
            })?;
            rigs.iter().try_for_each(traffic::address_hosts)?;
            self.race(Measure::Tcp, "Gbit/s", &rigs, |rig| traffic::tcp(rig, time))?;
        }
        let owners =
            rigs.iter().filter(|rig| matches!(rig.subject, Subject::Tc(32) | Subject::Xdp(32)));
        let wanted = self.wants(Measure::Updates);
        owners.filter(|_| wanted).try_for_each(|rig| self.updates(rig))
    }

    /// Measures a rate on every rig, and compares each with its bridge.
    fn race(
        &mut self,
        measure: Measure,
        unit: &'static str,
        rigs: &[Rig],
        rate: impl Fn(&Rig) -> Result<f64>,
    ) -> Result<()> {
        if !self.wants(measure) {
            return Ok(());
        }
        let rates = interleave(self.options.rounds, rigs.len(), |index| rate(&rigs[index]))?;
        for (rig, own) in rigs.iter().zip(&rates) {
            let versus =
                peer(rigs, rig).map(|peer| (own.over(&rates[peer]), rigs[peer].subject.name()));
            self.add(measure, rig, own.spread().median, unit, versus)?;
        }
        Ok(())
    }

    fn import(&mut self, rigs: &[Rig]) -> Result<()> {
        let seconds = |rig: &Rig| Samples(vec![rig.loading.as_secs_f64()]);
        for rig in rigs.iter().filter(|rig| rig.subject != Subject::Accelerated) {
            let versus = peer(rigs, rig)
                .map(|peer| (seconds(&rigs[peer]).over(&seconds(rig)), "bridge -batch".into()));
            self.add(Measure::Import, rig, rig.loading.as_secs_f64(), "s", versus)?;
        }
        Ok(())
    }

    fn agents(&mut self, rigs: &[Rig]) -> Result<()> {
        let (rigs, idle): (Vec<_>, _) =
            (rigs.iter().filter(|rig| rig.has_agent()).collect(), self.time() * 25);
        let times = || rigs.iter().map(|rig| rig.processor_time()).collect::<Result<Vec<_>>>();
        thread::sleep(self.time() * 5);
        let before = times()?;
        thread::sleep(idle);
        for ((rig, after), before) in rigs.iter().zip(times()?).zip(before) {
            for (size, unit) in rig.megabytes()? {
                self.add(Measure::Agent, rig, size, unit, None)?;
            }
            self.add(
                Measure::Agent,
                rig,
                (after - before).div_duration_f64(idle) * 100.0,
                "% CPU idle",
                None,
            )?;
        }
        Ok(())
    }

    fn updates(&mut self, rig: &Rig) -> Result<()> {
        let (entries, time) = (self.entries, self.time());
        let (mut churn, mut applied) =
            (Churn::new([3, 4], bench::key(0).mac()), Samples::default());
        let forward = || traffic::frames(rig, entries, false, time);
        let rates = interleave(self.options.rounds, 2, |busy| {
            if busy == 0 {
                return forward();
            }
            let (rate, updates) = churn.during(&rig.bed, forward)?;
            applied.0.push(updates / 1e3);
            Ok(rate)
        })?;
        let versus = (rates[1].over(&rates[0]), "no updates".into());
        self.add(Measure::Updates, rig, rates[1].spread().median, "Mframes/s", Some(versus))?;
        self.add(Measure::Updates, rig, applied.spread().median, "k updates/s", None)
    }

    fn learning(&mut self) -> Result<()> {
        let time = self.time();
        for subject in self
            .subjects()
            .into_iter()
            .filter(|it| matches!(it, Subject::Tc(32) | Subject::Xdp(32)))
        {
            let rig = Rig::new(subject, 2)?;
            let rate = learning::rate(&rig, time * 15)?;
            thread::sleep(time * 5);
            self.entries = status(&rig.bed, "entries")? as usize;
            self.add(Measure::Learning, &rig, rate, "k addresses/s", None)?;
            for (size, unit) in rig.megabytes()? {
                self.add(Measure::Learning, &rig, size, unit, None)?;
            }
            drop(rig);
            // The kernel takes namespaces and their entries apart in the background.
            thread::sleep(time * 10);
            self.entries = 0;
            let rig = Rig::new(subject, 2)?;
            let delays =
                learning::latencies(&rig, (self.options.milliseconds as u64 * 5).min(1000))?;
            self.add(Measure::Learning, &rig, delays.quantile(0.5), "µs, p50", None)?;
            self.add(Measure::Learning, &rig, delays.quantile(0.99), "µs, p99", None)?;
        }
        Ok(())
    }

    /// A run takes minutes, so each line is printed when it is known.
    fn add(
        &mut self,
        measure: Measure,
        rig: &Rig,
        value: f64,
        unit: &'static str,
        versus: Option<(Spread, String)>,
    ) -> Result<()> {
        let (entries, subject) = (self.entries, rig.subject.name());
        if !self.json {
            let name = measure.to_possible_value().unwrap_or_else(|| "".into());
            let ratio = versus
                .as_ref()
                .map(|(ratio, peer)| format!("{ratio} against {peer}"))
                .unwrap_or_default();
            let line = format!(
                "{:<10}{entries:>9}  {subject:<21}{value:>9.3} {unit:<14}{ratio}",
                name.get_name()
            );
            output::print(&format!("{}\n", line.trim_end()))?;
        }
        let (ratio, against) = versus.unzip();
        self.rows.push(Row { measure, entries, subject, value, unit, ratio, against });
        Ok(())
    }
}

/// Where the rig's bridge is, unless it is one.
fn peer(rigs: &[Rig], rig: &Rig) -> Option<usize> {
    rigs.iter().position(|peer| peer.subject == rig.subject.peer() && peer.subject != rig.subject)
}
