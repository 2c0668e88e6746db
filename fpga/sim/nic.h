// The Verilated NIC, with a master on each of its AXI ports.

#pragma once

#include <chrono>
#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

#include "Vxorfib_nic.h"

struct Frame {
    uint16_t port;
    std::vector<uint8_t> bytes;  // At least one.
};

// What `m_axis_tdest` carries.
using Mark = uint32_t;

// The clock runs only inside these calls, so an idle simulator costs nothing.
class Nic {
   public:
    // The most marks that are kept for one looped frame.
    static constexpr size_t MAX_MARKS = 200;

    static constexpr uint8_t SERVE = 0x20, LEASE = 0x24;
    static constexpr double CLOCK_HZ = 149e6;

    explicit Nic(VerilatedContext& context);

    void reset();
    uint32_t read(uint8_t address);
    void write(uint8_t address, uint32_t value);

    // Takes the time since the last call off the lease, as if the clock had run at CLOCK_HZ.
    void charge_lease();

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

    void tick();
    void offer_beat();
    void take_mark();
    template <typename Done>
    void run_until(Done done);

    Vxorfib_nic rtl_;
    std::chrono::steady_clock::time_point charged_at_ = std::chrono::steady_clock::now();
    std::deque<Looped> loop_;  // A deque, because transits point into it.
    bool looping_ = false;
    size_t next_looped_ = 0;
    std::optional<Transit> waiting_, entering_;
    size_t bytes_entered_ = 0;
    std::deque<Transit> inside_;
};
