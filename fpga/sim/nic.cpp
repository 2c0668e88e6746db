#include "nic.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace {

constexpr size_t BEAT_BYTES = 64;
static_assert(sizeof(std::declval<Vxorfib_nic>().s_axis_tdata) == BEAT_BYTES);

// Far more clocks than the longest commit or frame takes.
constexpr int PATIENCE = 100000;

}  // namespace

Nic::Nic(VerilatedContext& context) : rtl_(&context) {
    rtl_.s_axil_awvalid = rtl_.s_axil_wvalid = rtl_.s_axil_arvalid = 0;
    rtl_.s_axil_bready = rtl_.s_axil_rready = rtl_.m_axis_tready = 1;
    rtl_.s_axil_wstrb = 0xf;
    reset();
}

void Nic::reset() {
    entering_.reset();
    inside_.clear();
    rtl_.rst = 1;
    tick();
    rtl_.rst = 0;
}

// Every output of the NIC comes from registers, so it can be read before the edge that takes it.
uint32_t Nic::read(uint8_t address) {
    rtl_.s_axil_araddr = address;
    rtl_.s_axil_arvalid = 1;
    run_until([&] { return rtl_.s_axil_arready; });
    tick();
    rtl_.s_axil_arvalid = 0;
    run_until([&] { return rtl_.s_axil_rvalid; });
    const uint32_t value = rtl_.s_axil_rdata;
    tick();
    return value;
}

void Nic::write(uint8_t address, uint32_t value) {
    rtl_.s_axil_awaddr = address;
    rtl_.s_axil_wdata = value;
    rtl_.s_axil_awvalid = rtl_.s_axil_wvalid = 1;
    run_until([&] { return rtl_.s_axil_awready && rtl_.s_axil_wready; });
    tick();
    rtl_.s_axil_awvalid = rtl_.s_axil_wvalid = 0;
    run_until([&] { return rtl_.s_axil_bvalid; });
    tick();
}

void Nic::charge_lease() {
    const auto now = std::chrono::steady_clock::now();
    const std::chrono::duration<double> elapsed = now - std::exchange(charged_at_, now);
    if (!read(SERVE)) return;
    write(LEASE, std::max(0.0, read(LEASE) - elapsed.count() * CLOCK_HZ));
}

Mark Nic::inject(const Frame& frame) {
    std::vector<Mark> marks;
    waiting_ = Transit{&frame, &marks};
    run_until([&] { return !marks.empty(); });
    return marks.front();
}

void Nic::add_to_loop(Frame frame) {
    loop_.push_back({std::move(frame), {}});
    looping_ = true;
}

std::vector<std::vector<Mark>> Nic::end_loop() {
    // One more lap, so that every frame's last mark is from after every write.
    looping_ = false;
    for (Looped& looped : loop_) {
        waiting_ = Transit{&looped.frame, &looped.marks};
        run_until([&] { return !waiting_; });
    }
    run_until([&] { return !entering_ && inside_.empty(); });

    std::vector<std::vector<Mark>> marks;
    for (Looped& looped : loop_) marks.push_back(std::move(looped.marks));
    loop_.clear();
    return marks;
}

void Nic::tick() {
    rtl_.s_axis_tvalid = 0;
    if (!rtl_.rst) {
        offer_beat();
        take_mark();
    }
    rtl_.clk = 0;
    rtl_.eval();
    rtl_.clk = 1;
    rtl_.eval();
}

void Nic::offer_beat() {
    if (!entering_) {
        bytes_entered_ = 0;
        entering_ = std::exchange(waiting_, std::nullopt);
    }
    if (!entering_ && looping_) {
        Looped& looped = loop_[next_looped_++ % loop_.size()];
        entering_ = Transit{&looped.frame, &looped.marks};
    }
    if (!entering_) return;

    const auto& [port, bytes] = *entering_->frame;
    const size_t count = std::min(BEAT_BYTES, bytes.size() - bytes_entered_);
    std::fill_n(rtl_.s_axis_tdata.data(), BEAT_BYTES / 4, 0);
    for (size_t i = 0; i < count; i++) {
        rtl_.s_axis_tdata[i / 4] |= uint32_t{bytes[bytes_entered_ + i]} << i % 4 * 8;
    }
    rtl_.s_axis_tkeep = ~uint64_t{0} >> (BEAT_BYTES - count);
    rtl_.s_axis_tlast = bytes_entered_ + count == bytes.size();
    rtl_.s_axis_tid = port;
    rtl_.s_axis_tvalid = 1;

    if (!rtl_.s_axis_tready) return;
    bytes_entered_ += count;
    if (rtl_.s_axis_tlast) inside_.push_back(*std::exchange(entering_, std::nullopt));
}

void Nic::take_mark() {
    if (!rtl_.m_axis_tvalid || !rtl_.m_axis_tlast) return;
    if (inside_.empty()) throw std::runtime_error("the RTL sent a frame that it was not given");
    std::vector<Mark>& marks = *inside_.front().marks;
    inside_.pop_front();
    const bool repeat = !marks.empty() && marks.back() == rtl_.m_axis_tdest;
    if (!repeat && marks.size() < MAX_MARKS) marks.push_back(rtl_.m_axis_tdest);
}

template <typename Done>
void Nic::run_until(Done done) {
    for (int clocks = 0; !done(); clocks++) {
        if (clocks == PATIENCE) throw std::runtime_error("the RTL has hung");
        tick();
    }
}
