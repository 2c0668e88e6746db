//! Telling the agent of a source, without a report for every frame.

use aya_ebpf::{
    bindings::BPF_RB_AVAIL_DATA,
    helpers::generated::{bpf_ktime_get_ns, bpf_ringbuf_output, bpf_ringbuf_query},
};
use xorfib_abi::{Counter, Port, Report, state};
use xorfib_layout::{Code, Hash, Key, MAX_PORTS, PortId};

use crate::{
    memory::slot,
    ports::{self, Counters},
};

/// A report is remembered for the rest of its window of 2^24 ns, about 17 ms.
const WINDOW_SHIFT: u32 = 24;
/// Differing reports of one key in a window. It bounds the cost of a flapping address.
const REPORTS_PER_KEY: u64 = 8;
/// Past this fill the ring is rationed, so that one busy port cannot take all of it.
const CROWDED: u64 = Report::RING_BYTES as u64 / 4 * 3;
/// Each port's ration, for each CPU and window.
const RATION: u64 = 64;

/// Reports that `key`, whose code is `code`, sent a frame on `port`.
#[inline(never)]
pub fn report(key: Key, port: u64, code: u64) {
    if port >= MAX_PORTS as u64 {
        return;
    }
    let (id, known) = (PortId(port as u16), Code(code as u32));
    let is_new = !known.port().is_some_and(|home| ports::get(home).is(Port::LIVE));
    // A bridge learns for itself; the agent only needs its probes answered.
    let is_probe = known == Code::new(id, true);
    if is_new && ports::get(id).is(Port::FULL) || ports::bridged() && !is_probe {
        return;
    }

    // SAFETY: the helper has no preconditions.
    let now = unsafe { bpf_ktime_get_ns() };
    let window = (now >> WINDOW_SHIFT).wrapping_add(ports::state().get(state::EPOCH) << 40);
    // The slot holds a fingerprint of the key and window, one of the last report, and a count.
    // CPUs race on it, which at worst repeats a report.
    // The window is hashed first, or the next address in the next window would look the same.
    let who = Hash::of(key.0, Hash::of(window, slot!(Seed)).0).0;
    let what = Hash::of(code << 16 | port, who).0;
    let slot = state::RECENT + who as usize % state::RECENT_SLOTS;
    let stamp = who & !0xffff_ffff | what & 0xffff_ff00;
    let last = ports::state().get(slot);
    let count = if (last ^ stamp) >> 32 == 0 { last & 0xff } else { 0 };
    if last & !0xff == stamp || count >= REPORTS_PER_KEY {
        return;
    }

    let counters = Counters::local();
    let report = Report { key, port: port as u32, time: (now >> Report::TIME_SHIFT) as u32 };
    if has_room(counters, id, now >> WINDOW_SHIFT) && send(&report) {
        ports::state().set(slot, stamp | (count + 1));
        counters.add(id, Counter::Reported);
    } else {
        counters.add(id, Counter::ReportsLost);
    }
}

#[inline(always)]
fn has_room(counters: Counters, port: PortId, window: u64) -> bool {
    // SAFETY: the slot is a ring buffer.
    if unsafe { bpf_ringbuf_query(slot!(Reports) as _, BPF_RB_AVAIL_DATA.into()) } < CROWDED {
        return true;
    }
    let used = counters.get(port, Counter::Share).max(window * RATION);
    counters.set(port, Counter::Share, (used + 1).min((window + 1) * RATION));
    used < (window + 1) * RATION
}

#[inline(always)]
fn send(report: &Report) -> bool {
    let data = (&raw const *report).cast_mut().cast();
    // SAFETY: the slot is a ring buffer, and the helper only reads the report.
    unsafe { bpf_ringbuf_output(slot!(Reports) as _, data, size_of::<Report>() as u64, 0) == 0 }
}
