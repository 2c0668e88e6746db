//! The report as one page, which loads nothing else.

use super::columns::{self, FAULTS, LATENCY, RATES, SPACE, Section};
use crate::{
    compare::{row::Row, workload::Workload},
    format::{counted, duration, figure, grouped},
    plot::{self, Axis, Bar, Series, escape},
};

const MOPS: &str = "millions a second";

/// `refusals` says why each missing design is missing.
pub fn html(work: &Workload, rows: &[Row], refusals: &[String]) -> String {
    let mut page = format!(
        "<!DOCTYPE html>\n<html lang='en'>\n<meta charset='utf-8'>\n\
         <meta name='viewport' content='width=device-width, initial-scale=1'>\n\
         <meta http-equiv='Content-Security-Policy' \
         content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <title>Table designs for {}</title>\n<style>\n{}</style>\n\
         <h1>Table designs compared</h1>\n",
        escape(&work.source),
        include_str!("page.css"),
    );
    let left_out = refusals.iter().map(|refusal| format!("Left out {refusal}."));
    let lines = columns::summary(work, rows).into_iter().chain(work.notes.iter().cloned());
    for line in lines.chain(left_out) {
        page += &format!("<p>{}</p>\n", escape(&line));
    }
    page += &list(leaders(rows));
    page += &section(&SPACE, rows, &space(rows));
    page += &section(&RATES, rows, &rates(rows));
    page += &section(&LATENCY, rows, &latency(rows));
    page += &section(&FAULTS, rows, &faults(rows));
    page += "<h2>The designs</h2>\n";
    page += &list(rows.iter().map(|row| (row.table, row.about.to_owned())));
    if !work.ports.is_empty() {
        page += "<h2>The busiest ports</h2>\n";
        let ports = work.ports.iter().take(10);
        page += &list(ports.map(|(name, keys)| (name.as_str(), counted(*keys, "key"))));
    }
    page + "</html>\n"
}

fn list<'a>(items: impl Iterator<Item = (&'a str, String)>) -> String {
    let item = |(name, text): (&str, String)| {
        format!("<li><b>{}</b>: {}</li>\n", escape(name), escape(&text))
    };
    format!("<ul>\n{}</ul>\n", items.map(item).collect::<String>())
}

/// The best design by each measure.
fn leaders(rows: &[Row]) -> impl Iterator<Item = (&'static str, String)> {
    let best = |question, unit, sign: f64, measure: fn(&Row) -> f64| {
        let exact = rows.iter().filter(|row| row.wrong == 0);
        let row = exact.max_by(|a, b| (sign * measure(a)).total_cmp(&(sign * measure(b))))?;
        Some((question, format!("{}, {} {unit}", row.table, figure(measure(row)))))
    };
    [
        best("Smallest", "bits per key", -1.0, |row| row.bits_per_key),
        best("Fastest single lookups", "million a second", 1.0, |row| row.lookup_mops),
        best("Fastest batched lookups", "million a second", 1.0, |row| row.batch_lookup_mops),
        best("Fastest under churn", "million steps a second", 1.0, |row| row.churn_mops),
    ]
    .into_iter()
    .flatten()
}

fn section(section: &Section, rows: &[Row], plots: &[String]) -> String {
    let mut table = String::new();
    for (nth, line) in section.cells(rows).iter().enumerate() {
        let tag = if nth == 0 { "th" } else { "td" };
        let cells = line.iter().map(|cell| format!("<{tag}>{}</{tag}>", escape(cell)));
        table += &format!("<tr>{}</tr>\n", cells.collect::<String>());
    }
    format!(
        "<h2>{}</h2>\n<div class='plots'>\n{}</div>\n\
         <div class='scroll'><table>\n{table}</table></div>\n<p class='note'>{}</p>\n",
        section.title,
        plots.concat(),
        escape(section.note),
    )
}

fn groups<const N: usize>(rows: &[Row], values: fn(&Row) -> [f64; N]) -> Vec<Bar<'static>> {
    rows.iter().map(|row| Bar { name: row.table, values: values(row).to_vec() }).collect()
}

fn whole(number: f64) -> String {
    grouped(number as u64)
}

fn space(rows: &[Row]) -> [String; 2] {
    let brams = counted(rows.first().map_or(0, |row| row.brams as u64), "block RAM");
    let bits = groups(rows, |row| [row.bits_per_key]);
    let entries = groups(rows, |row| [row.bram_entries as f64]);
    [
        plot::bars("Fast memory", Axis::linear("bits per key"), &[], &bits, figure),
        plot::bars(&format!("What fits in {brams}"), Axis::linear("entries"), &[], &entries, whole),
    ]
}

fn rates(rows: &[Row]) -> [String; 2] {
    let lookups = groups(rows, |row| [row.lookup_mops, row.batch_lookup_mops]);
    let updates = groups(rows, |row| [row.insert_mops, row.churn_mops]);
    [
        plot::bars("Lookups", Axis::linear(MOPS), &["single", "batched"], &lookups, figure),
        plot::bars("Updates (log scale)", Axis::log(MOPS), &["fill", "churn"], &updates, figure),
    ]
}

fn latency(rows: &[Row]) -> [String; 2] {
    let tail = |row: &Row| Series { name: row.table, points: row.update_tail.clone() };
    let tails: Vec<_> = rows.iter().map(tail).collect();
    let ends = groups(rows, |row| [row.update_p50_ns, row.update_p999_ns]);
    let time = Axis::log("nanoseconds");
    [
        plot::lines("The tail", Axis::log("one insert in this many takes as long"), time, &tails),
        plot::bars("Median and p99.9 (log scale)", time, &["p50", "p99.9"], &ends, duration),
    ]
}

fn faults(rows: &[Row]) -> [String; 3] {
    let rebuilds = groups(rows, |row| {
        [row.rebuilds - row.update_rebuilds, row.update_rebuilds].map(|count| count as f64)
    });
    let unknown = groups(rows, |row| [row.unknown_answered, row.unknown_in_range].map(|x| x * 1e2));
    let wrong = groups(rows, |row| [row.wrong as f64]);
    let share = Axis::linear("% of keys that were never stored");
    let answers = ["get an answer", "get a valid value"];
    [
        plot::bars("Rebuilds", Axis::linear("in all"), &["fills", "updates"], &rebuilds, whole),
        plot::bars("Unknown keys", share, &answers, &unknown, |share| figure(share) + "%"),
        plot::bars("Errors", Axis::linear("stored keys with a wrong answer"), &[], &wrong, whole),
    ]
}
