#include "switch.h"

#include <cstring>

namespace {

// A port's `tkeep` is then one of Verilator's words.
constexpr size_t BEAT_BYTES = 32;
static_assert(sizeof(std::declval<Vxorfib_switch>().s_axis_wire_tdata) == Switch::PORTS * BEAT_BYTES);
static_assert(__BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__, "frames are copied into words");

// Frames taken from one tap before the registers' clients get a turn.
constexpr size_t BURST = 16;

// More than the clocks that a frame of one beat takes to cross the switch.
constexpr size_t CROSSING = 64;

}  // namespace

// The signals of either the host's streams or the wire's.
struct Switch::Streams {
    uint32_t *in_data, *in_keep;
    uint16_t &in_last, &in_valid, in_ready;
    const uint32_t *out_data, *out_keep;
    uint16_t out_last, out_valid;
};

Switch::Switch(VerilatedContext& context, const std::vector<PortNames>& ports) : RtlCard(context) {
    for (const PortNames& names : ports) {
        ends_.emplace_back(names.host);
        ends_.emplace_back(names.wire);
    }
    rtl_.s_axis_host_tuser = rtl_.s_axis_wire_tuser = 0;
    rtl_.m_axis_host_tready = rtl_.m_axis_wire_tready = UINT16_MAX;
    reset();
}

void Switch::reset() {
    rtl_.s_axis_host_tvalid = rtl_.s_axis_wire_tvalid = 0;
    RtlCard::reset();
}

// A port with no taps must not look like one of the card's, or frames would be sent to it.
uint32_t Switch::read(uint8_t address) {
    return (address & ~3) == MAX_PORTS ? ends_.size() / 2 : RtlCard::read(address);
}

std::vector<int> Switch::descriptors() const {
    std::vector<int> descriptors;
    for (const End& end : ends_) descriptors.push_back(end.tap.fd());
    return descriptors;
}

bool Switch::pass_frames() {
    // First, because the clock runs meanwhile.
    charge_lease();
    size_t longest = 0;
    for (End& end : ends_) {
        while (end.entering.size() < BURST) {
            std::vector<uint8_t> frame = end.tap.take();
            if (frame.empty()) break;
            longest = std::max(longest, frame.size());
            end.entering.push_back(std::move(frame));
        }
    }
    if (longest == 0) return false;
    // A frame is out of sight while it moves from one queue to the next.
    quiet_clocks_ = 0;
    run_until([&] { return quiet_clocks_ > CROSSING + 2 * longest / BEAT_BYTES; });
    return true;
}

void Switch::drive_streams() {
    const Streams sides[] = {
        {rtl_.s_axis_host_tdata, rtl_.s_axis_host_tkeep, rtl_.s_axis_host_tlast,
         rtl_.s_axis_host_tvalid, rtl_.s_axis_host_tready, rtl_.m_axis_host_tdata,
         rtl_.m_axis_host_tkeep, rtl_.m_axis_host_tlast, rtl_.m_axis_host_tvalid},
        {rtl_.s_axis_wire_tdata, rtl_.s_axis_wire_tkeep, rtl_.s_axis_wire_tlast,
         rtl_.s_axis_wire_tvalid, rtl_.s_axis_wire_tready, rtl_.m_axis_wire_tdata,
         rtl_.m_axis_wire_tkeep, rtl_.m_axis_wire_tlast, rtl_.m_axis_wire_tvalid},
    };
    for (const Streams& side : sides) side.in_valid = side.in_last = 0;
    quiet_clocks_++;
    for (size_t i = 0; i < ends_.size(); i++) drive(ends_[i], i / 2, sides[i % 2]);
}

void Switch::drive(End& end, size_t port, const Streams& streams) {
    const uint16_t bit = 1 << port;
    const size_t word = port * BEAT_BYTES / 4;

    if (!end.entering.empty()) {
        const std::vector<uint8_t>& frame = end.entering.front();
        const size_t count = std::min(BEAT_BYTES, frame.size() - end.bytes_entered);
        const bool last = end.bytes_entered + count == frame.size();
        memcpy(streams.in_data + word, frame.data() + end.bytes_entered, count);
        streams.in_keep[port] = UINT32_MAX >> (BEAT_BYTES - count);
        streams.in_valid |= bit;
        if (last) streams.in_last |= bit;
        if (streams.in_ready & bit) {
            end.bytes_entered = last ? 0 : end.bytes_entered + count;
            if (last) end.entering.pop_front();
        }
        quiet_clocks_ = 0;
    }

    if (streams.out_valid & bit) {
        const auto* bytes = reinterpret_cast<const uint8_t*>(streams.out_data + word);
        const int count = __builtin_popcount(streams.out_keep[port]);
        end.leaving.insert(end.leaving.end(), bytes, bytes + count);
        if (streams.out_last & bit) end.tap.give(std::exchange(end.leaving, {}));
        quiet_clocks_ = 0;
    }
}
