//! The comparison, for people.

mod columns;
mod text;

pub use text::text;
