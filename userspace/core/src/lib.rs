//! Every decision of the agent, with no I/O, clock, thread or async.
//!
//! A [`Core`] takes reports, [`Event`]s and the time, and gives [`Action`]s. Slow work is an action
//! whose result comes back as an event, and long walks go in short steps, so learning never waits.
//! `fibd` drives it with tokio, and `tests/simulation` on a virtual clock.
//!
//! Who owns the ports and entries is one [`Authority`], chosen at the start: [`own::OwnPorts`] or
//! [`bridge::Follower`].

pub mod action;
mod authority;
pub mod bridge;
mod command;
mod engine;
pub mod event;
mod intake;
pub mod journal;
mod loops;
pub mod own;
pub mod parsed;
pub mod pattern;
pub mod ports;
mod rebuild;
pub mod record;
pub mod selection;
mod sizing;
mod state;
mod status;
pub mod tree;

pub use action::Action;
pub use authority::{Authority, Objection};
pub use command::admission::check_import;
pub use engine::Core;
pub use event::Event;
pub use sizing::Sizing;
pub use state::State;
