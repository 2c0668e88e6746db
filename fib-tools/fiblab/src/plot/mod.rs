//! Plots as SVG, each a whole document that can also stand inside a page.

mod axis;
mod bars;
mod lines;
mod svg;

pub use axis::{Axis, Unit};
pub use bars::{Bar, Value, bars};
pub use lines::{Series, lines};
pub use svg::escape;
