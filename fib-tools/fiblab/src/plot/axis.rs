//! From numbers to places on an axis, and round numbers to mark on it.

const MOST_STEPS: f64 = 6.0;

#[derive(Clone, Copy)]
pub struct Axis<'a> {
    pub(super) label: &'a str,
    log: bool,
}

impl<'a> Axis<'a> {
    /// Starts at zero.
    pub fn linear(label: &'a str) -> Self {
        Self { label, log: false }
    }

    /// Runs between powers of ten.
    pub fn log(label: &'a str) -> Self {
        Self { label, log: true }
    }

    /// Whether `value` has a place on this axis.
    pub(super) fn shows(self, value: f64) -> bool {
        value.is_finite() && (value > 0.0 || (value == 0.0 && !self.log))
    }

    /// The shortest stretch between round numbers that holds `values`.
    pub(super) fn fit(self, values: impl Iterator<Item = f64>) -> Scale {
        let values = values.filter(|&value| self.shows(value) && value > 0.0);
        let ends = values.map(|value| (value, value)).reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)));
        let (least, most) = ends.unwrap_or((1.0, 1.0));
        let (low, high, step) = if self.log {
            let low = least.log10().floor();
            let high = most.log10().ceil().max(low + 1.0);
            (low, high, ((high - low) / (MOST_STEPS + 1.0)).ceil())
        } else {
            let power = 10_f64.powf((most / MOST_STEPS).log10().floor());
            let mut steps = [1.0, 2.0, 5.0].into_iter().map(|digit| digit * power);
            let step = steps.find(|step| most / step <= MOST_STEPS).unwrap_or(10.0 * power);
            (0.0, (most / step).ceil() * step, step)
        };
        Scale { log: self.log, low, high, step }
    }
}

/// On a logarithmic axis the three numbers are exponents.
pub(super) struct Scale {
    log: bool,
    low: f64,
    high: f64,
    step: f64,
}

impl Scale {
    /// From 0 at the start of the axis to 1 at its end.
    pub fn place(&self, value: f64) -> f64 {
        (if self.log { value.log10() } else { value } - self.low) / (self.high - self.low)
    }

    /// Each mark's place and text.
    pub fn ticks(&self) -> impl Iterator<Item = (f64, String)> {
        let steps = ((self.high - self.low) / self.step + 1e-6) as u32;
        (0..=steps).map(|nth| {
            let at = self.low + f64::from(nth) * self.step;
            let value = if self.log { 10_f64.powf(at) } else { at };
            (self.place(value), short(value))
        })
    }
}

/// `2.5k` for 2500.
fn short(value: f64) -> String {
    let units = [(1e9, "G"), (1e6, "M"), (1e3, "k")];
    let (unit, suffix) = units.into_iter().find(|unit| value >= unit.0).unwrap_or((1.0, ""));
    format!("{:.9}", value / unit).trim_end_matches('0').trim_end_matches('.').to_owned() + suffix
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
    fn places_run_from_zero_to_one() {
        let scale = Axis::log("").fit([10.0, 1000.0].into_iter());
        assert_eq!([10.0, 100.0, 1000.0].map(|value| scale.place(value)), [0.0, 0.5, 1.0]);
    }
}
