//! BPDUs on a switch that runs a spanning tree.
//!
//! They are the agent's, while it runs. Without it the ports go on forwarding but send no BPDUs, so
//! the neighbours would unblock their own and close a loop. The switch then relays their BPDUs as a
//! hub does: they see one another through it, and break the loop themselves.

use xorfib_abi::{BPDU_MARK, Counter, Port, state};
use xorfib_layout::{MAX_PORTS, PortId};

use super::skb::{DROP, PASS, Skb};
use crate::{
    decision::Exit,
    memory::repeat,
    ports::{self, Counters},
    rate,
};

/// For each port. A bridge sends at most ten: 802.1D-2004, table 17-1.
const BPDUS_PER_SECOND: u32 = 100;
/// After the Ethernet and LLC headers, the protocol, its version and the BPDU's type.
const FLAGS_OFFSET: u32 = 21;
const AGREEMENT: u8 = 0x40;

#[inline(never)]
pub fn receive(skb: Skb, from: u64) -> u32 {
    if from >= MAX_PORTS as u64 {
        return DROP;
    }
    let (id, counters) = (PortId(from as u16), Counters::local());
    let port = ports::get(id);
    if !rate::admit(state::BPDUS + id.index(), BPDUS_PER_SECOND) {
        counters.add(id, Counter::ExcessBpdus);
    } else if ports::leased() {
        counters.add(id, Counter::Passed);
        skb.set_mark(BPDU_MARK);
        return PASS;
    } else if port.is(Port::BLOCKED) || port.is(Port::BPDU_GUARD) {
        // An agent that has just woken up and written the word has the last say.
        let blocked = port.0 | u64::from(Port::BLOCKED);
        ports::state().compare_and_set(state::PORTS + id.index(), port.0, blocked);
        counters.add(id, Counter::Blocked);
    } else {
        counters.add(id, Counter::Flooded);
        relay(skb, from);
    }
    DROP
}

/// Copies the BPDU to every other forwarding port, whatever its VLANs.
#[inline(always)]
fn relay(skb: Skb, from: u64) {
    // Each neighbour takes its link for point-to-point, so one's agreement would speak for all.
    if skb.load(FLAGS_OFFSET).is_some_and(|[flags]| !skb.store(FLAGS_OFFSET, [flags & !AGREEMENT]))
    {
        return;
    }
    repeat(ports::state().get(state::PORT_SPAN) as u32, |number| {
        if number != from && number < MAX_PORTS as u64 {
            let id = PortId(number as u16);
            let port = ports::get(id);
            if port.is(Port::LIVE) && !port.is(Port::BLOCKED) {
                skb.send_unchanged(Exit { id, port, tagged: false });
            }
        }
        true
    });
}
