#include "tap.h"

#include <fcntl.h>
#include <linux/if_tun.h>
#include <net/if.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cerrno>
#include <cstring>
#include <stdexcept>

Tap::Tap(const std::string& name) {
    const std::string failure = "cannot make the tap " + name + ": ";
    // The kernel would take a % for a pattern, and choose a name.
    if (name.size() >= IFNAMSIZ || name.find_first_of("%/: ") != name.npos) {
        throw std::runtime_error(failure + "a name has at most 15 bytes, and no %, /, : or space");
    }
    ifreq request{};
    name.copy(request.ifr_name, name.size());
    request.ifr_flags = short(IFF_TAP | IFF_NO_PI | IFF_TUN_EXCL);
    fd_ = open("/dev/net/tun", O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (fd_ < 0) throw std::runtime_error(failure + "/dev/net/tun: " + strerror(errno));
    if (ioctl(fd_, TUNSETIFF, &request) == 0) return;
    const std::string cause = errno == EBUSY   ? "an interface has that name"
                              : errno == EPERM ? "that takes root, or CAP_NET_ADMIN"
                                               : strerror(errno);
    close(fd_);
    throw std::runtime_error(failure + cause);
}

Tap::~Tap() { close(fd_); }

std::vector<uint8_t> Tap::take() {
    // More than a tap's largest MTU, with a header and tags.
    static uint8_t bytes[1 << 17];
    const ssize_t count = read(fd_, bytes, sizeof bytes);
    if (count < 0 && errno == EBADFD) {
        close(fd_);
        fd_ = -1;
    }
    return {bytes, bytes + (count < 0 ? 0 : count)};
}

void Tap::give(const std::vector<uint8_t>& frame) {
    [[maybe_unused]] const ssize_t count = write(fd_, frame.data(), frame.size());
}
