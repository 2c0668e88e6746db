//! The comparison, for people.

mod columns;
mod html;
mod text;

pub use columns::{duration, figure, grouped, percent};
pub use html::html;
pub use text::{aligned, text};
