//! What `fibctl` and `xorfib-cni` say with `fibd` over the control socket. It is private to them:
//! scripts use `fibctl -j`.
//!
//! A connection carries one [`Request`] and then [`Reply`]s, the last of which is `Done` or
//! `Refused`. Each message is a little-endian length of four bytes, a version byte, and postcard.

mod client;
mod frame;
mod places;
mod report;
mod request;

pub use client::Client;
pub use frame::{Error, HEADER_BYTES, body_len, decode, encode};
pub use places::{DEFAULT_NAME, check_name, default_socket};
pub use report::{
    Answer, BridgeStatus, Description, Drops, Event, FpgaPort, FpgaStatus, Latency, Mismatch,
    PortCounters, PortReport, PortState, Reply, Status, TreeStatus, Verdict, VlanReport,
};
pub use request::{Filter, Hook, NewPort, PortChange, Request, Row, State, Target, VlanSpan};

/// The most rows in one message.
pub const ROWS_PER_MESSAGE: usize = 16_384;
