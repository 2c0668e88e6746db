//! The few SVG shapes that the plots are made of.

use crate::output::printable;

pub const WIDTH: f64 = 560.0;
pub const INK: &str = "#1f2328";
pub const GRID: &str = "#d8dee4";
/// A generous width for one character, to leave room for labels.
pub const CHARACTER: f64 = 7.0;

/// Okabe and Ito's colours, which stay apart for colour-blind readers, less their yellow.
pub const COLOURS: [&str; 7] =
    ["#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#444444"];

/// Makes `text` safe between tags and inside a quoted attribute, in HTML and in XML, and spells
/// out its control and direction characters.
pub fn escape(text: &str) -> String {
    let mut safe = String::with_capacity(text.len());
    for c in printable(text).chars() {
        match c {
            '&' | '<' | '>' | '"' | '\'' => safe += &format!("&#{};", u32::from(c)),
            _ => safe.push(c),
        }
    }
    safe
}

pub type Point = (f64, f64);

pub struct Svg(String);

impl Svg {
    pub fn new(title: &str, height: f64) -> Self {
        let title = escape(title);
        Self(format!(
            "<svg xmlns='http://www.w3.org/2000/svg' role='img' viewBox='0 0 {WIDTH} {height}' \
             width='{WIDTH}' height='{height}' font-family='sans-serif' font-size='12' \
             fill='{INK}'><title>{title}</title>\n\
             <rect width='100%' height='100%' fill='#fff'/>\n\
             <text x='8' y='20' font-size='14' font-weight='bold'>{title}</text>\n"
        ))
    }

    /// `anchor` is `start`, `middle` or `end`; the text is centred on `y`.
    pub fn text(&mut self, (x, y): Point, anchor: &str, text: &str) {
        let (y, text) = (y + 4.0, escape(text));
        self.0 += &format!("<text x='{x:.1}' y='{y:.1}' text-anchor='{anchor}'>{text}</text>\n");
    }

    pub fn line(&mut self, points: &[Point], colour: &str, width: f64, dashed: bool) {
        let points: Vec<_> = points.iter().map(|(x, y)| format!("{x:.1},{y:.1}")).collect();
        self.0 += &format!(
            "<polyline points='{}' fill='none' stroke='{colour}' stroke-width='{width}'{}/>\n",
            points.join(" "),
            if dashed { " stroke-dasharray='5 3'" } else { "" }
        );
    }

    pub fn rect(&mut self, (x, y): Point, (width, height): Point, colour: &str) {
        self.0 += &format!(
            "<rect x='{x:.1}' y='{y:.1}' width='{width:.1}' height='{height:.1}' \
             fill='{colour}'/>\n"
        );
    }

    pub fn dot(&mut self, (x, y): Point, radius: f64, colour: &str) {
        self.0 += &format!("<circle cx='{x:.1}' cy='{y:.1}' r='{radius}' fill='{colour}'/>\n");
    }

    pub fn finish(self) -> String {
        self.0 + "</svg>\n"
    }
}

/// The room that the longest of `labels` takes.
pub fn room<'a>(labels: impl Iterator<Item = &'a str>) -> f64 {
    CHARACTER * labels.map(|label| label.chars().count()).max().unwrap_or(0) as f64
}
