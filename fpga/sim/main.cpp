// xorfib-sim: serves the Verilated RTL to any number of clients of a Unix socket.

#include <poll.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <iostream>
#include <list>
#include <memory>
#include <system_error>

#include "commands.h"
#include "switch.h"

namespace {

constexpr char USAGE[] =
    "Usage: xorfib-sim --socket PATH [--port HOST:WIRE]...\n\n"
    "Runs the NIC's RTL, and serves its registers to `fibd --fpga unix:PATH`.\n\n"
    "Each --port is one of the card's ports, numbered from 0, and makes two taps. HOST is the\n"
    "interface that the host sees, and fibd takes as a port. WIRE is the far end of its cable.\n";

constexpr size_t MAX_LINE = 65536, MAX_CLIENTS = 64;

int check(int result, const std::string& what) {
    if (result < 0) throw std::system_error(errno, std::generic_category(), what);
    return result;
}

// A listening socket, whose file goes with it.
class Listener {
   public:
    explicit Listener(const std::string& path) : path_(path) {
        const std::string failure = "cannot listen at " + path;
        sockaddr_un address{AF_UNIX, {}};
        if (path.size() >= sizeof address.sun_path) {
            throw std::runtime_error(failure + ": a socket's path has at most 107 bytes");
        }
        path.copy(address.sun_path, path.size());
        const auto* name = reinterpret_cast<const sockaddr*>(&address);

        fd = check(socket(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0), failure);
        // Replace only what a killed simulator leaves: a socket with no listener.
        struct stat file;
        if (lstat(path.c_str(), &file) == 0) {
            if (!S_ISSOCK(file.st_mode)) throw std::runtime_error(failure + ": it is not a socket");
            if (connect(fd, name, sizeof address) == 0 || errno != ECONNREFUSED) {
                throw std::runtime_error(failure + ": it is in use");
            }
            unlink(path.c_str());
        }
        // Whoever can connect can rewrite the table.
        umask(0177);
        check(bind(fd, name, sizeof address), failure);
        check(listen(fd, MAX_CLIENTS), failure);
    }

    ~Listener() { unlink(path_.c_str()); }

    int fd;

   private:
    std::string path_;
};

struct Client {
    int fd;
    std::string input, output;

    // Reads or writes once, and says whether the client is still there. Nothing more is read from
    // a client until it has taken its answers, so a stopped one holds up no other.
    bool serve(Commands& commands) {
        if (output.empty()) {
            char bytes[4096];
            const ssize_t count = recv(fd, bytes, sizeof bytes, 0);
            if (count <= 0) return count < 0 && errno == EAGAIN;
            input.append(bytes, count);
            size_t start = 0;
            for (size_t end; (end = input.find('\n', start)) != input.npos; start = end + 1) {
                output += commands.run(fd, std::string_view(input).substr(start, end - start));
            }
            input.erase(0, start);
        }
        const bool too_long = input.size() > MAX_LINE;
        if (too_long) output += "error: a line has at most " + std::to_string(MAX_LINE) + " bytes\n";
        if (output.empty()) return true;
        const ssize_t count = send(fd, output.data(), output.size(), MSG_NOSIGNAL);
        if (count > 0) output.erase(0, count);
        return !too_long && (count >= 0 || errno == EAGAIN);
    }
};

// A descriptor that becomes readable when the simulator is told to stop.
int stop_signals() {
    sigset_t signals;
    sigemptyset(&signals);
    for (const int number : {SIGINT, SIGTERM}) sigaddset(&signals, number);
    sigprocmask(SIG_BLOCK, &signals, nullptr);
    return check(signalfd(-1, &signals, 0), "cannot watch for signals");
}

struct Options {
    std::string socket;
    std::vector<PortNames> ports;
};

// Throws std::invalid_argument, which says what is wrong.
Options parse(const std::vector<std::string>& arguments) {
    Options options;
    for (size_t at = 0; at < arguments.size(); at += 2) {
        const std::string& name = arguments[at];
        if (name != "--socket" && name != "--port") {
            throw std::invalid_argument("there is no option " + name);
        }
        if (at + 1 == arguments.size()) throw std::invalid_argument(name + " needs a value");
        const std::string& value = arguments[at + 1];
        const size_t colon = value.find(':');
        if (name == "--socket") {
            if (!options.socket.empty()) throw std::invalid_argument("--socket is given twice");
            options.socket = value;
        } else if (colon == 0 || colon == value.npos || colon + 1 == value.size()) {
            throw std::invalid_argument("--port takes two names, as HOST:WIRE, not " + value);
        } else {
            options.ports.push_back({value.substr(0, colon), value.substr(colon + 1)});
        }
    }
    if (options.socket.empty()) throw std::invalid_argument("--socket is missing");
    if (options.ports.size() > Switch::PORTS) {
        throw std::invalid_argument("the card has " + std::to_string(Switch::PORTS) + " ports");
    }
    return options;
}

void serve(const Options& options) {
    // Before Verilator starts threads, which inherit the mask.
    const int stop = stop_signals();
    // Registers and memories start as noise, so nothing can depend on an initial value.
    VerilatedContext context;
    context.randReset(2);
    // The taps come first, so whoever can connect finds them there.
    std::unique_ptr<Card> card;
    if (options.ports.empty()) {
        card = std::make_unique<Nic>(context);
    } else {
        card = std::make_unique<Switch>(context, options.ports);
    }
    Commands commands(*card);
    const Listener listener(options.socket);
    std::list<Client> clients;

    for (;;) {
        const int door = clients.size() < MAX_CLIENTS ? listener.fd : -1;
        std::vector<pollfd> watched{{stop, POLLIN, 0}, {door, POLLIN, 0}};
        for (const Client& client : clients) {
            watched.push_back({client.fd, short(client.output.empty() ? POLLIN : POLLOUT), 0});
        }
        for (const int fd : card->descriptors()) watched.push_back({fd, POLLIN, 0});
        check(poll(watched.data(), watched.size(), -1), "cannot wait for clients");
        if (watched[0].revents) return;

        auto event = watched.begin() + 2;
        clients.remove_if([&](Client& client) {
            if (!event++->revents || client.serve(commands)) return false;
            commands.forget(client.fd);
            close(client.fd);
            return true;
        });
        if (std::any_of(event, watched.end(), [](pollfd tap) { return tap.revents; })) {
            card->pass_frames();
        }
        if (watched[1].revents) {
            const int fd = accept4(listener.fd, nullptr, nullptr, SOCK_NONBLOCK);
            if (fd >= 0) clients.push_back({fd, "", GREETING});
        }
    }
}

}  // namespace

int main(int count, char** words) {
    const std::vector<std::string> arguments(words + 1, words + count);
    if (arguments.size() == 1 && (arguments[0] == "--help" || arguments[0] == "-h")) {
        std::cout << USAGE;
        return 0;
    }
    try {
        serve(parse(arguments));
    } catch (const std::invalid_argument& error) {
        std::cerr << "xorfib-sim: " << error.what() << "\n\n" << USAGE;
        return 2;
    } catch (const std::exception& error) {
        std::cerr << "xorfib-sim: " << error.what() << "\n";
        return 1;
    }
}
