// A tap interface, which goes with its descriptor.

#pragma once

#include <cstdint>
#include <string>
#include <vector>

class Tap {
   public:
    // The interface is down, and takes no offloads, so every frame is as it would be on a wire.
    explicit Tap(const std::string& name);
    Tap(const Tap&) = delete;
    ~Tap();

    // Negative once the interface has been deleted.
    int fd() const { return fd_; }

    // The next frame that was sent on the interface; empty if there is none.
    std::vector<uint8_t> take();
    // Makes the interface receive a frame. If it is down the frame is lost, as on a dead cable.
    void give(const std::vector<uint8_t>& frame);

   private:
    int fd_;
};
