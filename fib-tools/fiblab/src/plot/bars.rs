//! Horizontal bars, in groups. A logarithmic axis has no zero for a bar to start from, so it gets dots.

use super::{
    Axis,
    svg::{CHARACTER, COLOURS, GRID, INK, Svg, WIDTH, room},
};

const THICKNESS: f64 = 13.0;
const GAP: f64 = 9.0;

/// A group of bars under one name: a value for each kind.
pub struct Bar<'a> {
    pub name: &'a str,
    pub values: Vec<Value>,
}

pub struct Value {
    pub value: f64,
    /// The ends of its whisker.
    pub spread: Option<[f64; 2]>,
}

/// `kinds` names the bars of a group, if there are several. `format` writes a value at its bar.
pub fn bars(
    title: &str,
    axis: Axis,
    kinds: &[&str],
    groups: &[Bar],
    format: impl Fn(f64) -> String,
) -> String {
    let values = || groups.iter().flat_map(|group| &group.values);
    let scale = axis.fit(values().flat_map(|it| it.spread.unwrap_or([it.value; 2])));
    let figures: Vec<_> = values().map(|it| format(it.value)).collect();
    let left = 16.0 + room(groups.iter().map(|group| group.name));
    let length = WIDTH - left - 20.0 - room(figures.iter().map(String::as_str));
    let top = if kinds.is_empty() { 34.0 } else { 54.0 };
    let bottom = top + figures.len() as f64 * THICKNESS + groups.len() as f64 * GAP;

    let mut svg = Svg::new(title, bottom + 44.0);
    let mut x = left;
    for (kind, colour) in kinds.iter().zip(COLOURS) {
        svg.rect((x, 34.0), (10.0, 10.0), colour);
        svg.text((x + 14.0, 39.0), "start", kind);
        x += 28.0 + CHARACTER * kind.len() as f64;
    }
    for (place, text) in scale.ticks() {
        let x = left + place * length;
        svg.line(&[(x, top), (x, bottom)], GRID, 1.0, false);
        svg.text((x, bottom + 11.0), "middle", &text);
    }
    svg.text((left + length / 2.0, bottom + 30.0), "middle", &scale.label);

    let mut y = top + GAP / 2.0;
    for group in groups {
        svg.text((left - 8.0, y + group.values.len() as f64 * THICKNESS / 2.0), "end", group.name);
        for (&Value { value, spread }, colour) in group.values.iter().zip(COLOURS) {
            let column = |value| Some(left + scale.place(value)? * length);
            let middle = y + (THICKNESS - 1.0) / 2.0;
            match column(value) {
                Some(x) if scale.log => svg.dot((x, middle), 4.0, colour),
                Some(x) => svg.rect((left, y), (x - left, THICKNESS - 1.0), colour),
                None => {}
            }
            let [from, to] = spread.unwrap_or([value; 2]).map(|end| column(end).unwrap_or(left));
            if to > from {
                svg.line(&[(from, middle), (to, middle)], INK, 1.0, false);
            }
            svg.text((to + 7.0, middle), "start", &format(value));
            y += THICKNESS;
        }
        y += GAP;
    }
    svg.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_bar_is_as_long_as_its_value() {
        let groups = [Bar {
            name: "a",
            values: [10.0, 5.0, 0.0].map(|value| Value { value, spread: None }).into(),
        }];
        let svg = bars("", Axis::linear(""), &[], &groups, |value| value.to_string());
        let widths = svg.lines().filter(|line| line.starts_with("<rect x"));
        let widths: Vec<f64> =
            widths.map(|line| line.split('\'').nth(5).unwrap().parse().unwrap()).collect();
        assert!(widths[0] > WIDTH / 2.0);
        assert_eq!(widths[1..], [widths[0] / 2.0, 0.0]);
    }
}
