//! A table from keys to small values whose lookups need no keys.
//!
//! A key's value is the XOR of three cells that its hash picks. The cells, [`Values`], take
//! 1.7 times the values' own bits by default, however long the keys are. A key that was never
//! stored reads noise.
//!
//! A [`Table`] owns the cells, and an assistant that knows the keys. Each update returns a
//! [`Patch`] of a cell or two, which keeps copies of the cells current wherever they are.
//!
//! ```
//! use xorfib::{Config, Table};
//!
//! let mut table = Table::new(Config::new(1000, 4))?;
//! table.insert("alpha", 3)?;
//! table.insert("beta", 12)?;
//!
//! assert_eq!(table.values().lookup("beta"), 12);
//! assert_eq!(table.get("gamma"), None);
//! # Ok::<(), xorfib::Error>(())
//! ```

#![warn(missing_docs)]

mod assistant;
mod config;
mod error;
mod key;
mod memory;
mod peel;
mod search;
mod table;
mod values;

pub use config::Config;
pub use error::Error;
pub use key::TableKey;
pub use table::{Patch, Table};
pub use values::Values;
pub use xorfib_layout::{Geometry, MAX_PATCH_CELLS};
