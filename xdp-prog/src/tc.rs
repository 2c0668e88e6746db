//! The complete path, which every port has: it floods, tags, and reaches any kind of device.

use aya_ebpf::{
    bindings::{__sk_buff, TC_ACT_REDIRECT, TC_ACT_SHOT, TC_ACT_UNSPEC},
    helpers::generated::{
        bpf_check_mtu, bpf_clone_redirect, bpf_map_lookup_elem, bpf_redirect, bpf_skb_vlan_pop,
        bpf_skb_vlan_push,
    },
    programs::TcContext,
};
use xorfib_abi::{Counter, Port, query, state};
use xorfib_layout::{Key, MAX_PORTS, PortId};

use crate::{
    decision::{ETHERNET_HEADER, Exit, Frame, Hook, decide},
    memory::{repeat, slot},
    ports::{self, Counters},
    table::{Fib, XorTable},
    tag::{DOT1Q, Tag},
    trace,
};

/// On to the port's other programs, and then the stack.
const PASS: u32 = TC_ACT_UNSPEC as u32;
const DROP: u32 = TC_ACT_SHOT as u32;

#[inline(always)]
pub fn run(ctx: &TcContext) -> i32 {
    let skb = Skb(ctx.skb.skb);
    let ifindex = skb.fields().ifindex;
    let Some(from) = ports::find(ifindex) else {
        if ifindex == query::IFINDEX {
            answer(ctx);
        }
        return PASS as i32;
    };
    let data = ctx.data();
    if data + ETHERNET_HEADER > ctx.data_end() {
        return skb.refuse(from, Counter::Malformed) as i32;
    }
    // SAFETY: the header is within the frame.
    let frame = unsafe { Frame::new(from, data, skb.tag().vid()) };
    let verdict = decide::<XorTable>(&skb, &frame);
    trace::frame(false, &frame, verdict);
    verdict as i32
}

/// Answers the next key of a [`query`]. The control buffer keeps the place between runs.
#[inline(always)]
fn answer(ctx: &TcContext) {
    // SAFETY: the context is the program's own.
    let place = unsafe { &mut (*ctx.skb.skb).cb[0] };
    let at = ctx.data() + query::START + *place as usize % query::MAX_KEYS * 8;
    *place += 1;
    if at + 8 > ctx.data_end() {
        return;
    }
    // SAFETY: the word is within the frame.
    let word = unsafe { &mut *(at as *mut u64) };
    let key = Key(*word);
    *word = XorTable::codes(key, key)
        .and_then(|[_, code]| Exit::new(code.port()?, (key.0 >> 48) as u16))
        .map_or(query::MISS, |exit| exit.id.0.into());
}

#[derive(Clone, Copy)]
struct Skb(*mut __sk_buff);

impl Hook for Skb {
    #[inline(always)]
    fn forward(&self, frame: &Frame, _: Port, to: Exit, vid: u16) -> u32 {
        if ports::bridged() && !self.is_welcome(to.port) {
            return self.pass(frame.from);
        }
        Counters::local().add(frame.from, Counter::Forwarded);
        self.send(to, &mut Tagging::new(self.tag(), vid), true)
    }

    #[inline(always)]
    fn flood(&self, frame: &Frame, vid: u16) -> u32 {
        Counters::local().add(frame.from, Counter::Flooded);
        let needs = if frame.destination.is_multicast() { 0 } else { Port::FLOOD };
        flood(*self, frame.from.0.into(), vid, needs)
    }

    #[inline(always)]
    fn pass(&self, from: PortId) -> u32 {
        Counters::local().add(from, Counter::Passed);
        PASS
    }

    #[inline(always)]
    fn discard(&self) -> u32 {
        DROP
    }

    #[inline(always)]
    fn is_discovery(&self) -> bool {
        let ctx = TcContext::new(self.0);
        crate::discovery::matches(ctx.data(), ctx.data_end())
    }
}

/// Sends the frame to every other port of the VLAN that has the flags `needs`. Each port
/// waits until the next is found, so that the last gets the frame itself and saves a copy.
#[inline(never)]
fn flood(skb: Skb, from: u64, vid: u16, needs: u16) -> u32 {
    // See `repeat`.
    let unknown = ports::state().get(state::ZERO);
    let mut tagging = Tagging::new(skb.tag(), vid);
    tagging.carried.0 ^= unknown as u32;
    let exit = move |number: u64| {
        (number < MAX_PORTS as u64).then(|| Exit::new(PortId(number as u16), vid))?
    };
    let Some(entry) = exit(from) else { return DROP };
    let mut waiting = u64::MAX ^ unknown;
    repeat(ports::state().get(state::PORT_SPAN) as u32, |number| {
        let number = u64::from(number);
        if number != from
            && exit(number).is_some_and(|to| to.port.is(needs) && !to.shuns(entry.port))
        {
            if let Some(to) = exit(waiting) {
                skb.send(to, &mut tagging, false);
            }
            waiting = number;
        }
        true
    });
    exit(waiting).map_or(DROP, |to| skb.send(to, &mut tagging, true))
}

impl Skb {
    #[inline(always)]
    fn fields(&self) -> &__sk_buff {
        // SAFETY: the context outlives the program's run.
        unsafe { &*self.0 }
    }

    /// The 802.1Q tag, which the kernel has by now moved out of the frame's bytes. As on a
    /// bridge, a frame with an 802.1ad tag counts as untagged.
    #[inline(always)]
    fn tag(self) -> Tag {
        let skb = self.fields();
        if ports::vlan_aware() && skb.vlan_present != 0 && skb.vlan_proto == DOT1Q.to_be().into() {
            Tag::new(skb.vlan_tci as u16)
        } else {
            Tag::NONE
        }
    }

    /// Whether, for all that the agent knows, the port will take the frame.
    #[inline(always)]
    fn is_welcome(self, port: Port) -> bool {
        port.is(Port::UP) && (port.fits(self.fields().len.into()) || self.fields().gso_size != 0)
    }

    /// Sends a copy, or with `last` the frame itself, and returns the verdict that then applies.
    #[inline(always)]
    fn send(self, to: Exit, tagging: &mut Tagging, last: bool) -> u32 {
        let counters = Counters::local();
        let Some(ifindex) = device(to.id) else {
            counters.add(to.id, Counter::SendFailed);
            return DROP;
        };
        let (outcome, verdict) = if ports::vlan_aware() && !tagging.apply(self, to.tagged) {
            (Counter::SendFailed, DROP)
        } else if last && self.is_welcome(to.port) {
            // SAFETY: the helper has no preconditions.
            unsafe { bpf_redirect(ifindex, 0) };
            (Counter::Sent, TC_ACT_REDIRECT as u32)
        } else {
            (self.send_copy(to.port, ifindex), DROP)
        };
        counters.add(to.id, outcome);
        verdict
    }

    /// Unlike a redirect, this tells what became of the frame. The port's word may be stale, with
    /// no agent running, so the kernel has the last say on MTU and carrier.
    #[inline(always)]
    fn send_copy(self, port: Port, ifindex: u32) -> Counter {
        let skb = self.fields();
        if !port.fits(skb.len.into()) && skb.gso_size == 0 {
            let mut mtu = 0;
            // SAFETY: the context is the program's own, and the helper only writes `mtu`.
            unsafe { bpf_check_mtu(self.0.cast(), ifindex, &raw mut mtu, 0, 0) };
            if !Port::new(0, 0, mtu).fits(self.fields().len.into()) {
                return Counter::TooBig;
            }
        }
        // SAFETY: the context is the program's own, and no packet pointer is used afterwards.
        match unsafe { bpf_clone_redirect(self.0, ifindex, 0) } {
            0 => Counter::Sent,
            _ => Counter::SendFailed,
        }
    }
}

/// The frame's tag as it goes from port to port. The skb cannot tell: once the tag is popped, an
/// inner one takes its place there.
struct Tagging {
    carried: Tag,
    /// For tagged ports: the frame's own priority, and its VLAN.
    wanted: Tag,
}

impl Tagging {
    #[inline(always)]
    fn new(carried: Tag, vid: u16) -> Self {
        Self { carried, wanted: carried.in_vlan(vid) }
    }

    /// Makes the frame tagged or untagged, and says whether that worked.
    #[inline(always)]
    fn apply(&mut self, skb: Skb, tagged: bool) -> bool {
        if self.carried.is_present() {
            if tagged && self.carried == self.wanted {
                return true;
            }
            // SAFETY: the context is the program's own, and no packet pointer is used afterwards.
            if unsafe { bpf_skb_vlan_pop(skb.0) } != 0 {
                return false;
            }
            self.carried = Tag::NONE;
        }
        if tagged {
            // SAFETY: as above.
            if unsafe { bpf_skb_vlan_push(skb.0, DOT1Q.to_be(), self.wanted.control()) } != 0 {
                return false;
            }
            self.carried = self.wanted;
        }
        true
    }
}

/// The port's interface. The kernel empties the entry when the device goes, so a device that
/// later takes the same index gets nothing, whether or not the agent is running.
#[inline(always)]
fn device(id: PortId) -> Option<u32> {
    let index = u32::from(id.0);
    // SAFETY: the slot is a device map, whose values start with the interface index.
    unsafe {
        bpf_map_lookup_elem(slot!(TcDevices) as _, (&raw const index).cast()).cast::<u32>().as_ref()
    }
    .copied()
}
