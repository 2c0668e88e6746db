//! The comparison, for people.

mod columns;
mod html;
mod text;

pub use html::html;
pub use text::text;
