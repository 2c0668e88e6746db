// The Verilated xorfib_switch, with a tap on each side of each port.

#pragma once

#include <deque>
#include <string>
#include <vector>

#include "Vxorfib_switch.h"
#include "card.h"
#include "tap.h"

struct PortNames {
    std::string host, wire;
};

class Switch : public RtlCard<Vxorfib_switch> {
   public:
    // As the Makefile builds it.
    static constexpr size_t PORTS = 16;

    Switch(VerilatedContext& context, const std::vector<PortNames>& ports);

    void reset() override;
    uint32_t read(uint8_t address) override;
    std::vector<int> descriptors() const override;
    bool pass_frames() override;

   private:
    // A tap, and the streams to and from it.
    struct End {
        explicit End(const std::string& name) : tap(name) {}

        Tap tap;
        std::deque<std::vector<uint8_t>> entering;
        size_t bytes_entered = 0;
        std::vector<uint8_t> leaving;
    };
    struct Streams;

    void drive_streams() override;
    void drive(End& end, size_t port, const Streams& streams);

    std::deque<End> ends_;  // Each port's host, then its wire.
    size_t quiet_clocks_ = 0;
};
