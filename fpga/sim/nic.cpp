#include "nic.h"

#include <algorithm>
#include <stdexcept>
#include <utility>

namespace {

constexpr size_t BEAT_BYTES = 64;
static_assert(sizeof(std::declval<Vxorfib_nic>().s_axis_tdata) == BEAT_BYTES);

}  // namespace

Nic::Nic(VerilatedContext& context) : RtlCard(context) {
    rtl_.m_axis_tready = 1;
    reset();
}

void Nic::reset() {
    entering_.reset();
    inside_.clear();
    rtl_.s_axis_tvalid = 0;
    RtlCard::reset();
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

void Nic::drive_streams() {
    rtl_.s_axis_tvalid = 0;
    offer_beat();
    take_mark();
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
