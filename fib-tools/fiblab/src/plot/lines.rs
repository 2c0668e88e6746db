//! Lines through measured points.

use super::{
    Axis,
    svg::{COLOURS, GRID, Svg, WIDTH, room},
};

const TOP: f64 = 58.0;
const BOTTOM: f64 = 320.0;
const LEFT: f64 = 56.0;

pub struct Series<'a> {
    pub name: &'a str,
    /// In the order of drawing. A point with no place on an axis is left out.
    pub points: Vec<(f64, f64)>,
}

pub fn lines(title: &str, x: Axis, y: Axis, series: &[Series]) -> String {
    let points = || series.iter().flat_map(|series| &series.points);
    let (across, up) = (x.fit(points().map(|at| at.0)), y.fit(points().map(|at| at.1)));
    let right = WIDTH - 50.0 - room(series.iter().map(|series| series.name));
    let column = |place: f64| LEFT + place * (right - LEFT);
    let row = |place: f64| BOTTOM - place * (BOTTOM - TOP);

    let mut svg = Svg::new(title, BOTTOM + 44.0);
    for (place, text) in across.ticks() {
        svg.line(&[(column(place), TOP), (column(place), BOTTOM)], GRID, 1.0, false);
        svg.text((column(place), BOTTOM + 12.0), "middle", &text);
    }
    for (place, text) in up.ticks() {
        svg.line(&[(LEFT, row(place)), (right, row(place))], GRID, 1.0, false);
        svg.text((LEFT - 6.0, row(place)), "end", &text);
    }
    svg.text((column(0.5), BOTTOM + 31.0), "middle", &across.label);
    svg.text((8.0, TOP - 19.0), "start", &up.label);

    for (nth, series) in series.iter().enumerate() {
        let (colour, dashed) = (COLOURS[nth % COLOURS.len()], nth >= COLOURS.len());
        let place = |at: &(f64, f64)| Some((column(across.place(at.0)?), row(up.place(at.1)?)));
        let path: Vec<_> = series.points.iter().filter_map(place).collect();
        svg.line(&path, colour, 2.0, dashed);
        for point in path {
            svg.dot(point, 2.5, colour);
        }
        let key = TOP + 6.0 + 18.0 * nth as f64;
        svg.line(&[(right + 14.0, key), (right + 35.0, key)], colour, 2.0, dashed);
        svg.text((right + 40.0, key), "start", series.name);
    }
    svg.finish()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn text_stays_text_and_points_without_a_place_are_left_out() {
        let points = vec![(1.0, 1.0), (0.0, 5.0), (10.0, f64::NAN), (100.0, 0.0)];
        let series = [Series { name: "<i>", points }];
        let svg = lines("<b>\u{1b}", Axis::log("<u>"), Axis::linear("&"), &series);
        assert_eq!(svg.matches("<circle").count(), 2);
        for raw in ["<i>", "<b>", "<u>", ">&<", "\u{1b}", "NaN", "inf"] {
            assert!(!svg.contains(raw), "{raw}");
        }
    }
}
