//! `fibd --bridge`: the same bridge, only faster.

mod authority;
mod evpn;
mod firewall;
mod ports;
mod sameness;

use xorfib_tests::bridge::{is_fast, on_a_bridge};
