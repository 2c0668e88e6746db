//! The options that make the table fit a card. No I/O.

use xorfib::Config;
use xorfib_core::Sizing;

/// What to tell the operator, unless no table of this sizing outgrows a card with this `DEPTH` and
/// `CELL_BITS`.
pub fn advice(sizing: Sizing, depth: u32, cell_bits: u32) -> Option<String> {
    // A denser table grows before it is full.
    let density = sizing.cells_per_key.max(Config::DEFAULT_CELLS_PER_KEY);
    let fits = |config: Config| config.geometry().is_ok_and(|it| it.segment <= depth);
    if sizing.cell_bits <= cell_bits && fits(sizing.config(sizing.largest())) {
        return None;
    }
    let bits = [32, 16, 8].into_iter().find(|&bits| bits <= cell_bits.min(sizing.cell_bits));
    // Two digits and zeros, from the largest down.
    let mut round =
        (0..7).rev().flat_map(|zeros| (10..100).rev().map(move |n| n * 10_usize.pow(zeros)));
    let entries = round.find(|&entries| fits(Config::new(entries, 8).cells_per_key(density)));
    let Some((bits, entries)) = bits.zip(entries) else {
        return Some("no table fits; build the NIC with a larger DEPTH or CELL_BITS".into());
    };
    let entries = entries.min(sizing.max_entries);
    let mut options = format!("--cell-bits {bits} --capacity {entries} --max-entries {entries}");
    if density != sizing.cells_per_key {
        options += &format!(" --cells-per-key {density}");
    }
    Some(format!("start fibd with {options} to keep the table within the NIC"))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn for_the_default_rtl(
        bits: u32,
        density: f64,
        capacity: Option<usize>,
        most: Option<usize>,
    ) -> String {
        let sizing = Sizing::new(500 << 20, bits, density, capacity, most).unwrap();
        advice(sizing, 32_768, 16).unwrap_or_default()
    }

    #[test]
    fn the_advice_fits_once_it_is_followed() {
        let advice = for_the_default_rtl(32, 1.7, None, None);
        assert!(
            advice.contains(" --cell-bits 16 --capacity 57000 --max-entries 57000 to"),
            "{advice}"
        );
        assert_eq!(for_the_default_rtl(16, 1.7, Some(57_000), Some(57_000)), "");
    }

    #[test]
    fn a_limit_alone_lets_the_table_double_past_it() {
        assert!(for_the_default_rtl(16, 1.7, None, Some(57_000)).contains("--capacity 57000"));
        assert_eq!(for_the_default_rtl(16, 1.7, None, Some(20_000)), "");
    }

    #[test]
    fn smaller_choices_are_kept_and_a_crowded_table_is_not() {
        assert!(for_the_default_rtl(32, 1.7, None, Some(500)).contains("16 --capacity 500 "));
        assert!(
            for_the_default_rtl(8, 1.3, None, None)
                .contains("8 --capacity 57000 --max-entries 57000 --cells-per-key 1.7")
        );
    }
}
