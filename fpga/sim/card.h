// What the two simulated cards share: a clock, a reset and a master on the AXI4-Lite port.

#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <optional>
#include <stdexcept>
#include <utility>
#include <vector>

#include "verilated.h"

// The clock runs only inside these calls, so an idle simulator costs nothing.
class Card {
   public:
    static constexpr uint8_t MAX_PORTS = 0x18, SERVE = 0x20, LEASE = 0x24;
    static constexpr double CLOCK_HZ = 149e6;

    virtual ~Card() = default;
    virtual void reset() = 0;
    virtual uint32_t read(uint8_t address) = 0;
    virtual void write(uint8_t address, uint32_t value) = 0;

    // The taps' descriptors, to wait on.
    virtual std::vector<int> descriptors() const { return {}; }
    // Takes some of the frames that wait at the taps, if any do, and runs until all have come out.
    virtual bool pass_frames() { return false; }

    // From now on the lease follows the wall clock, as a driver expects.
    void start_real_time() {
        if (!charged_at_) charged_at_ = Time::now();
    }

    // Takes the time since the last call off the lease, as if the clock had run at CLOCK_HZ.
    void charge_lease() {
        if (!charged_at_) return;
        const auto now = Time::now();
        const std::chrono::duration<double> elapsed = now - std::exchange(*charged_at_, now);
        if (read(SERVE)) write(LEASE, std::max(0.0, read(LEASE) - elapsed.count() * CLOCK_HZ));
    }

   private:
    using Time = std::chrono::steady_clock;
    std::optional<Time::time_point> charged_at_;
};

// Every output of the RTL comes from registers, so it can be read before the edge that takes it.
template <typename Rtl>
class RtlCard : public Card {
   public:
    explicit RtlCard(VerilatedContext& context) : rtl_(&context) {
        rtl_.s_axil_awvalid = rtl_.s_axil_wvalid = rtl_.s_axil_arvalid = 0;
        rtl_.s_axil_bready = rtl_.s_axil_rready = 1;
        rtl_.s_axil_wstrb = 0xf;
    }

    void reset() override {
        rtl_.rst = 1;
        edge();
        rtl_.rst = 0;
    }

    uint32_t read(uint8_t address) override {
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

    void write(uint8_t address, uint32_t value) override {
        rtl_.s_axil_awaddr = address;
        rtl_.s_axil_wdata = value;
        rtl_.s_axil_awvalid = rtl_.s_axil_wvalid = 1;
        run_until([&] { return rtl_.s_axil_awready && rtl_.s_axil_wready; });
        tick();
        rtl_.s_axil_awvalid = rtl_.s_axil_wvalid = 0;
        run_until([&] { return rtl_.s_axil_bvalid; });
        tick();
    }

   protected:
    // Offers and takes the streams' beats for the coming edge.
    virtual void drive_streams() = 0;

    void tick() {
        drive_streams();
        edge();
    }

    template <typename Done>
    void run_until(Done done) {
        // Far more clocks than the longest commit or burst of frames takes.
        constexpr int PATIENCE = 10'000'000;
        for (int clocks = 0; !done(); clocks++) {
            if (clocks == PATIENCE) throw std::runtime_error("the RTL has hung");
            tick();
        }
    }

    Rtl rtl_;

   private:
    void edge() {
        rtl_.clk = 0;
        rtl_.eval();
        rtl_.clk = 1;
        rtl_.eval();
    }
};
