//! A log line for each frame. While tracing is off, the verifier removes all of it.

use aya_log_ebpf::trace;

use crate::{decision::Frame, memory::slot};

/// Logs the frame and the program's verdict on it.
#[inline(always)]
pub fn frame(is_xdp: bool, frame: &Frame, verdict: u32) {
    if slot!(Trace) != 0 {
        core::hint::cold_path();
        let source = u64::from(frame.from.0) << 48 | frame.source.to_u64();
        let destination = u64::from(frame.vid) << 48 | frame.destination.to_u64();
        log(is_xdp, source, destination, verdict);
    }
}

/// Out of line, and with its arguments packed into registers, to keep it off the callers' stacks.
#[inline(never)]
fn log(is_xdp: bool, source: u64, destination: u64, verdict: u32) {
    let octets = |number| xorfib_layout::Mac::from_u64(number).octets();
    trace!(
        (),
        "{} port {} {:mac} > {:mac} tag {} verdict {}",
        if is_xdp { "xdp" } else { "tc " },
        (source >> 48) as u16,
        octets(source),
        octets(destination),
        (destination >> 48) as u16,
        verdict as i32,
    );
}
