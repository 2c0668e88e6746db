#![doc = include_str!("../README.md")]
#![warn(missing_docs)]

mod assistant;
mod batch;
mod config;
mod error;
mod graph;
mod key;
mod memory;
mod patch;
mod peel;
mod replica;
mod search;
mod simd;
mod table;
mod values;

pub use assistant::Assistant;
pub use config::Config;
pub use error::{BatchError, Error};
pub use key::TableKey;
pub use patch::Patch;
pub use replica::{Reader, Replica};
pub use simd::Simd;
pub use table::Table;
pub use values::Values;
pub use xorfib_layout::{Geometry, MAX_PATCH_CELLS};
