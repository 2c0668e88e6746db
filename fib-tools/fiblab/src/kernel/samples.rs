//! Repeated measurements. Subjects take turns, so that a noisy machine disturbs them alike.

use std::fmt;

use anyhow::Result;
use serde::Serialize;

/// One value for each round.
#[derive(Clone, Default)]
pub struct Samples(pub Vec<f64>);

/// Measures each of `subjects` once a round, in an order that rotates, after a round to warm up.
pub fn interleave(
    rounds: usize,
    subjects: usize,
    mut measure: impl FnMut(usize) -> Result<f64>,
) -> Result<Vec<Samples>> {
    let mut all = vec![Samples::default(); subjects];
    for round in 0..=rounds {
        for subject in (0..subjects).map(|turn| (turn + round) % subjects) {
            all[subject].0.extend(Some(measure(subject)?).filter(|_| round > 0));
        }
    }
    Ok(all)
}

impl Samples {
    /// Combines two subjects' values round by round.
    pub fn with(&self, other: &Self, combine: fn(f64, f64) -> f64) -> Self {
        Self(self.0.iter().zip(&other.0).map(|(&a, &b)| combine(a, b)).collect())
    }

    pub fn over(&self, other: &Self) -> Spread {
        self.with(other, |a, b| a / b).spread()
    }

    pub fn quantile(&self, fraction: f64) -> f64 {
        let mut sorted = self.0.clone();
        sorted.sort_by(f64::total_cmp);
        let place = (sorted.len().saturating_sub(1) as f64 * fraction).round();
        sorted.get(place as usize).copied().unwrap_or(f64::NAN)
    }

    pub fn spread(&self) -> Spread {
        Spread { median: self.quantile(0.5), low: self.quantile(0.25), high: self.quantile(0.75) }
    }
}

/// The median and the quartiles.
#[derive(Clone, Copy, Serialize)]
pub struct Spread {
    pub median: f64,
    pub low: f64,
    pub high: f64,
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { median, low, high } = self;
        let range = if low == high { String::new() } else { format!(" ({low:.2} to {high:.2})") };
        f.pad(&format!("{median:.2}x{range}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_drift_that_all_subjects_share_leaves_their_ratio_alone() {
        let mut calls = 0;
        let all = interleave(5, 2, |subject| {
            calls += 1;
            Ok(f64::from((calls + 1) / 2) * [1.0, 3.0][subject])
        });
        let all = all.unwrap();
        assert_eq!(all[0].0, [2.0, 3.0, 4.0, 5.0, 6.0]);
        assert_eq!(all[1].over(&all[0]).to_string(), "3.00x");
    }
}
