// The Verilated xorfib_nic, which is given frames and tells their marks.

#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

#include "Vxorfib_nic.h"
#include "card.h"

struct Frame {
    uint16_t port;
    std::vector<uint8_t> bytes;  // At least one.
};

// What `m_axis_tdest` carries.
using Mark = uint32_t;

class Nic : public RtlCard<Vxorfib_nic> {
   public:
    // The most marks that are kept for one looped frame.
    static constexpr size_t MAX_MARKS = 200;

    explicit Nic(VerilatedContext& context);

    void reset() override;

    // Passes one frame through.
    Mark inject(const Frame& frame);

    // Looped frames are offered in turn, back to back, whenever the clock runs.
    void add_to_loop(Frame frame);
    size_t loop_length() const { return loop_.size(); }
    // Gives each looped frame's marks in order, without repeats.
    std::vector<std::vector<Mark>> end_loop();

   private:
    struct Looped {
        Frame frame;
        std::vector<Mark> marks;
    };
    // A frame on its way, and where its mark goes.
    struct Transit {
        const Frame* frame;
        std::vector<Mark>* marks;
    };

    void drive_streams() override;
    void offer_beat();
    void take_mark();

    std::deque<Looped> loop_;  // A deque, because transits point into it.
    bool looping_ = false;
    size_t next_looped_ = 0;
    std::optional<Transit> waiting_, entering_;
    size_t bytes_entered_ = 0;
    std::deque<Transit> inside_;
};
