//! `fiblab caches`: the coloring embedder's use in web caches that share their documents.
//!
//! A proxy that misses asks its peers, guided by a summary of their contents. Summary Cache keeps
//! a Bloom filter for each peer and asks every one that matches. The embedder names one holder.

use std::num::NonZeroUsize;

use anyhow::Result;
use fastrand::Rng;
use hashbrown::HashMap;
use lru::LruCache;
use serde::Serialize;

use crate::{
    designs::{Bloom, Design, Filtered, Params, Shifting},
    format::{aligned, figure, grouped, percent},
    output,
    ranges::count,
};

const DOCUMENTS: f64 = 200_000.0;
/// Documents that each proxy keeps.
const CACHE: NonZeroUsize = NonZeroUsize::new(2000).unwrap();
/// The rth most popular document is asked for in proportion to r to the minus this.
const SKEW: f64 = 0.8;
/// The summaries are made again when this share of the caches has changed.
const DELAY: f64 = 0.05;
const METHODS: [&str; 4] = ["alone", "summary-cache", "coloring", "coloring-bloom"];

#[derive(clap::Args)]
pub struct Args {
    /// How many proxies share their caches, 2 to 64
    #[arg(long, value_name = "N", default_value_t = 8, value_parser = count(64).range(2..=64))]
    proxies: usize,
    /// How many requests to generate
    #[arg(long, value_name = "N", default_value_t = 200_000, value_parser = count(10_000_000))]
    requests: usize,
    /// Decides the requests and the hash seeds
    #[arg(long, value_name = "N", default_value_t = 1)]
    seed: u64,
}

/// One element of the JSON array.
#[derive(Serialize)]
struct Row {
    method: &'static str,
    /// Of the last summary.
    summary_bits: u64,
    /// The share of requests that some proxy answered.
    hit_rate: f64,
    queries_per_request: f64,
}

struct Summaries {
    filters: Vec<Bloom>,
    embedder: Filtered<Shifting>,
}

impl Summaries {
    /// The Bloom filters together get as many bits as the embedder and its own filter take.
    fn of(caches: &[LruCache<u64, ()>], seed: u64) -> Result<Self> {
        let mut holders = HashMap::new();
        for (proxy, cache) in (0..).zip(caches) {
            holders.extend(cache.iter().map(|(&document, ())| (document, proxy)));
        }
        let mut entries: Vec<_> = holders.into_iter().collect();
        entries.sort_unstable();
        let (keys, value_bits) = (entries.len().max(caches.len()), (caches.len() - 1).ilog2() + 1);
        let mut embedder = Filtered::new(&Params { keys, value_bits, cells_per_key: 0.0, seed })?;
        embedder.insert_batch(&entries, 1)?;

        let bits = embedder.stats().lookup_bits as usize / caches.len();
        let filters = caches.iter().map(|cache| {
            let mut filter = Bloom::new(bits, cache.len().max(1), seed);
            cache.iter().for_each(|(&document, ())| filter.insert(document));
            filter
        });
        Ok(Self { filters: filters.collect(), embedder })
    }

    /// For each method, a bit for each proxy that it would ask.
    fn candidates(&self, document: u64) -> [u64; METHODS.len()] {
        let named = |proxy: Option<u32>| proxy.map_or(0, |proxy| 1 << proxy);
        [
            0,
            mask(self.filters.iter().map(|filter| filter.contains(document))),
            named(self.embedder.table.lookup(document)),
            named(self.embedder.lookup(document)),
        ]
    }

    fn bits(&self) -> [u64; METHODS.len()] {
        let filtered = self.embedder.stats().lookup_bits;
        let filters = self.filters.iter().map(Bloom::size_in_bits).sum();
        [0, filters, self.embedder.table.stats().lookup_bits, filtered]
    }
}

fn mask(bits: impl Iterator<Item = bool>) -> u64 {
    bits.enumerate().map(|(at, bit)| u64::from(bit) << at).sum()
}

/// A proxy keeps what it fetches wherever that comes from, so one run serves all the methods.
fn simulate(args: &Args) -> Result<[Row; METHODS.len()]> {
    let mut rng = Rng::with_seed(args.seed);
    let mut caches: Vec<_> = (0..args.proxies).map(|_| LruCache::new(CACHE)).collect();
    let mut summaries = Summaries::of(&caches, rng.u64(..))?;
    let (mut hits, mut queries) = ([0_u32; METHODS.len()], [0_u32; METHODS.len()]);
    let mut changes = 0;
    let bar = output::progress(args.requests as u64);
    for _ in bar.wrap_iter(0..args.requests) {
        let document = (DOCUMENTS * rng.f64().powf(1.0 / (1.0 - SKEW))) as u64;
        let proxy = rng.usize(..args.proxies);
        if caches[proxy].put(document, ()).is_some() {
            hits = hits.map(|hits| hits + 1);
            continue;
        }
        let peers = mask((0..args.proxies).map(|peer| peer != proxy));
        let holders = mask(caches.iter().map(|cache| cache.contains(&document)));
        for (method, candidates) in summaries.candidates(document).into_iter().enumerate() {
            queries[method] += (candidates & peers).count_ones();
            hits[method] += u32::from(candidates & peers & holders != 0);
        }
        changes += 1;
        if f64::from(changes) >= DELAY * (args.proxies * CACHE.get()) as f64 {
            (summaries, changes) = (Summaries::of(&caches, rng.u64(..))?, 0);
        }
    }
    Ok(std::array::from_fn(|at| Row {
        method: METHODS[at],
        summary_bits: summaries.bits()[at],
        hit_rate: f64::from(hits[at]) / args.requests as f64,
        queries_per_request: f64::from(queries[at]) / args.requests as f64,
    }))
}

pub fn run(args: &Args, json: bool) -> Result<()> {
    let rows = simulate(args)?;
    if json {
        return output::print_pretty_json(&rows);
    }
    let headings = ["method", "summary bits", "hit rate", "queries per request"];
    let mut lines = vec![headings.map(String::from).to_vec()];
    lines.extend(rows.iter().map(|row| {
        let (bits, queries) = (grouped(row.summary_bits), figure(row.queries_per_request));
        vec![row.method.to_owned(), bits, percent(row.hit_rate), queries]
    }));
    output::print(&aligned(&lines))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_filtered_embedder_hits_nearly_as_often_with_fewer_queries() {
        let args = Args { proxies: 8, requests: 40_000, seed: 1 };
        let [alone, summary, bare, filtered] = simulate(&args).unwrap();
        assert!(summary.hit_rate > alone.hit_rate + 0.1);
        assert!(filtered.hit_rate > summary.hit_rate - 0.03);
        assert!(filtered.queries_per_request < summary.queries_per_request / 1.5);
        assert!(filtered.queries_per_request < bare.queries_per_request / 1.5);
    }
}
