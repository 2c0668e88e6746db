//! From numbers to places on an axis, and round numbers to mark on it.

const MOST_STEPS: f64 = 6.0;
/// On a linear axis, a value this many times less than the greatest is too short to read.
const WIDE_RANGE: f64 = 50.0;

/// What the numbers on an axis are, which decides where its marks stand and how they read.
#[derive(Clone, Copy, PartialEq)]
pub enum Unit {
    Number,
    /// No mark stands between whole numbers.
    Count,
    /// The axis ends at 100.
    Percent,
    Nanoseconds,
    /// One sample in so many lies beyond a percentile, so 100 reads as `p99`.
    OneIn,
}

#[derive(Clone, Copy)]
pub struct Axis<'a> {
    label: &'a str,
    /// `None` leaves it to the values.
    log: Option<bool>,
    unit: Unit,
}

impl<'a> Axis<'a> {
    /// Starts at zero.
    pub fn linear(label: &'a str) -> Self {
        Self { log: Some(false), ..Self::by_range(label) }
    }

    /// Runs between powers of ten.
    pub fn log(label: &'a str) -> Self {
        Self { log: Some(true), ..Self::by_range(label) }
    }

    /// Linear, unless the values lie too far apart for that.
    pub fn by_range(label: &'a str) -> Self {
        Self { label, log: None, unit: Unit::Number }
    }

    pub fn of(self, unit: Unit) -> Self {
        Self { unit, ..self }
    }

    /// The shortest stretch between round numbers that holds `values`.
    pub(super) fn fit(self, values: impl Iterator<Item = f64>) -> Scale {
        let values = values.filter(|&value| value.is_finite() && value > 0.0);
        let ends = values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (least, most) = ends.unwrap_or((1.0, 1.0));
        let log = self.log.unwrap_or(most > WIDE_RANGE * least);
        let (low, high, step) = if log {
            let low = least.log10().floor();
            let high = most.log10().ceil().max(low + 1.0);
            (low, high, ((high - low) / (MOST_STEPS + 1.0)).ceil())
        } else {
            let most = if self.unit == Unit::Percent { 100.0 } else { most };
            let power = 10_f64.powf((most / MOST_STEPS).log10().floor());
            let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * power);
            let step = steps.find(|step| most / step <= MOST_STEPS).unwrap_or(10.0 * power);
            let step =
                if self.unit == Unit::Count || ends.is_none() { step.max(1.0) } else { step };
            (0.0, (most / step).ceil() * step, step)
        };
        let suffix = if log && self.unit != Unit::OneIn { " (log scale)" } else { "" };
        Scale { label: format!("{}{suffix}", self.label), log, unit: self.unit, low, high, step }
    }
}

/// On a logarithmic axis the three numbers are exponents.
pub(super) struct Scale {
    pub label: String,
    pub log: bool,
    unit: Unit,
    low: f64,
    high: f64,
    step: f64,
}

impl Scale {
    /// From 0 at the start of the axis to 1 at its end, if the value has a place on it.
    pub fn place(&self, value: f64) -> Option<f64> {
        let at = if self.log { value.log10() } else { value };
        (at.is_finite() && value >= 0.0).then(|| (at - self.low) / (self.high - self.low))
    }

    /// Each mark's place and text.
    pub fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let steps = ((self.high - self.low) / self.step + 1e-6) as u32;
        (0..=steps).filter_map(|nth| {
            let at = self.low + f64::from(nth) * self.step;
            let value = if self.log { 10_f64.powf(at) } else { at };
            // The median is the first percentile of note.
            let value = if self.unit == Unit::OneIn { value.max(2.0) } else { value };
            Some((self.place(value)?, self.unit.write(value)))
        })
    }
}

impl Unit {
    fn write(self, value: f64) -> String {
        match self {
            Self::Number | Self::Count => short(value, ["", "k", "M", "G"]),
            Self::Nanoseconds => short(value, [" ns", " µs", " ms", " s"]),
            Self::Percent => digits(value) + "%",
            Self::OneIn => format!("p{}", digits(100.0 - 100.0 / value)),
        }
    }
}

/// `2.5k` for 2500, with a suffix for each power of a thousand.
fn short(value: f64, suffixes: [&str; 4]) -> String {
    let power = [1e3, 1e6, 1e9].into_iter().filter(|&unit| value >= unit).count();
    digits(value / 1e3_f64.powi(power as i32)) + suffixes[power]
}

fn digits(value: f64) -> String {
    format!("{value:.9}").trim_end_matches('0').trim_end_matches('.').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn marks(axis: Axis, values: &[f64]) -> String {
        let ticks: Vec<_> = axis.fit(values.iter().copied()).ticks().map(|tick| tick.1).collect();
        ticks.join(" ")
    }

    #[test]
    fn marks_are_round_and_enclose_the_values() {
        assert_eq!(marks(Axis::linear(""), &[3.0, 2300.0]), "0 500 1k 1.5k 2k 2.5k");
        assert_eq!(marks(Axis::linear(""), &[0.25]), "0 0.05 0.1 0.15 0.2 0.25");
        assert_eq!(marks(Axis::log(""), &[0.02, 0.0, 700.0]), "0.01 0.1 1 10 100 1k");
        assert_eq!(marks(Axis::log(""), &[1e-5, 1e5]), "0.00001 0.001 0.1 10 1k 100k");
        assert_eq!(marks(Axis::log(""), &[f64::NAN]), "1 10");
    }

    #[test]
    fn marks_suit_their_unit() {
        let time = Axis::log("").of(Unit::Nanoseconds);
        assert_eq!(marks(time, &[200.0, 9e5]), "100 ns 1 µs 10 µs 100 µs 1 ms");
        assert_eq!(marks(Axis::log("").of(Unit::OneIn), &[2.0, 1e3]), "p50 p90 p99 p99.9");
        assert_eq!(marks(Axis::linear("").of(Unit::Count), &[2.0]), "0 1 2");
        assert_eq!(marks(Axis::linear("").of(Unit::Percent), &[3.0]), "0% 20% 40% 60% 80% 100%");
        assert_eq!(marks(Axis::by_range(""), &[0.0]), "0 1");
        assert_eq!(marks(Axis::by_range(""), &[0.0, 2.0, 900.0]), "1 10 100 1k");
    }

    #[test]
    fn places_run_from_zero_to_one() {
        let scale = Axis::log("").fit([10.0, 1000.0].into_iter());
        assert_eq!(
            [10.0, 100.0, 1000.0].map(|value| scale.place(value)),
            [0.0, 0.5, 1.0].map(Some)
        );
        assert_eq!([0.0, f64::NAN].map(|value| scale.place(value)), [None; 2]);
    }
}
