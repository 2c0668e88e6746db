//! `fiblab compare`: the same work for every design, taken in turns.

mod bench;
mod row;
mod workload;

use anyhow::{Result, ensure};

use bench::Phase;
pub use bench::{Bench, Subject};
pub use row::Row;
use row::Samples;
pub use workload::Workload;

use crate::{
    cli,
    designs::{self, Listing},
    output, report,
};

/// Timed passes of lookups in a round.
const LOOKUP_PASSES: usize = 3;

struct Contender {
    design: &'static Listing,
    subject: Box<dyn Subject>,
    /// Or why the design dropped out.
    samples: Result<Samples>,
}

pub fn run(args: &cli::Compare, json: bool) -> Result<()> {
    let work = Workload::new(args);
    let mut rows = Vec::new();
    let mut refusals = Vec::new();
    for Contender { design, samples, .. } in measure(args, &work) {
        match samples {
            Ok(samples) => rows.push(Row::new(design, &work, args.brams, &samples)),
            Err(error) => refusals.push(format!("{}: {error:#}", design.name)),
        }
    }
    if json {
        output::print_json(&rows)?;
    } else {
        output::print(&report::text(&work, &rows))?;
    }
    // A design that nobody asked for by name does not fail the comparison of the rest.
    ensure!(refusals.is_empty() || args.tables.is_empty(), "{}", refusals.join("; "));
    for refusal in refusals {
        output::warn(format_args!("left out {refusal}"));
    }
    Ok(())
}

fn chosen(args: &cli::Compare) -> Vec<&'static Listing> {
    if args.tables.is_empty() {
        return designs::ALL.iter().filter(|design| !design.variant).collect();
    }
    let mut seen = hashbrown::HashSet::new();
    args.tables.iter().copied().filter(|design| seen.insert(design.name)).collect()
}

fn schedule(args: &cli::Compare) -> Vec<Phase> {
    let mut phases = Vec::new();
    for round in 0..args.rounds {
        phases.extend([Phase::Fill(round), Phase::Inspect]);
        phases.extend([Phase::Lookups; LOOKUP_PASSES]);
        phases.push(Phase::Updates);
    }
    phases.extend((args.threads > 1).then_some(Phase::Concurrent));
    phases.extend((args.rounds..args.fills.unwrap_or(0)).map(Phase::Fill));
    phases
}

fn measure(args: &cli::Compare, work: &Workload) -> Vec<Contender> {
    let enter = |design: &'static Listing| Contender {
        design,
        subject: (design.subject)(),
        samples: Ok(Samples::default()),
    };
    let mut field: Vec<_> = chosen(args).into_iter().map(enter).collect();
    let phases = schedule(args);
    let bar = output::progress((phases.len() * field.len()) as u64);
    for phase in phases {
        for contender in &mut field {
            bar.set_message(contender.design.name);
            if let Ok(samples) = &mut contender.samples
                && let Err(error) = contender.subject.run(phase, work, samples)
            {
                contender.samples = Err(error);
            }
            bar.inc(1);
        }
    }
    field
}
