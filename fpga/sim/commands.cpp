#include "commands.h"

#include <algorithm>
#include <charconv>
#include <stdexcept>

namespace {

constexpr uint32_t MAX_ADDRESS = 0xff, MAX_PORT = 0x7ff;
constexpr size_t MAX_LOOP = 4096;
constexpr int MAX_BURSTS = 64;

using BadCommand = std::invalid_argument;

std::string hex(uint32_t number) {
    char digits[8];
    return {digits, std::to_chars(digits, std::end(digits), number, 16).ptr};
}

uint32_t parse_hex(std::string_view word, uint32_t most, const char* what) {
    uint32_t number = 0;
    const char* end = word.data() + word.size();
    const auto [stop, error] = std::from_chars(word.data(), end, number, 16);
    if (error != std::errc() || stop != end || number > most) {
        throw BadCommand(std::string(what) + " must be a hexadecimal number up to " + hex(most));
    }
    return number;
}

std::vector<std::string_view> split(std::string_view line) {
    constexpr char BLANKS[] = " \t\r";
    std::vector<std::string_view> words;
    for (size_t at = 0; (at = line.find_first_not_of(BLANKS, at)) != line.npos;) {
        const size_t end = std::min(line.find_first_of(BLANKS, at), line.size());
        words.push_back(line.substr(at, end - at));
        at = end;
    }
    return words;
}

Frame parse_frame(std::string_view port, std::string_view digits) {
    Frame frame{static_cast<uint16_t>(parse_hex(port, MAX_PORT, "the port")), {}};
    if (digits.size() % 2) throw BadCommand("a frame takes two digits for each byte");
    for (size_t at = 0; at < digits.size(); at += 2) {
        frame.bytes.push_back(parse_hex(digits.substr(at, 2), 0xff, "each byte"));
    }
    return frame;
}

std::string describe(Mark mark) {
    const uint32_t kind = mark >> 23, vid = mark >> 11 & 0xfff, port = mark & MAX_PORT;
    switch (kind) {
        case 0: return "bypass";
        case 1: return "forward " + hex(port) + " " + hex(vid);
        case 2: return "flood " + hex(vid);
        case 3: return "drop";
        case 4: return "local";
        default: throw std::runtime_error("the RTL gave the unknown mark " + hex(mark));
    }
}

std::string describe(const std::vector<Mark>& marks) {
    if (marks.size() == Nic::MAX_MARKS) return "error: the frame's mark changed too often";
    std::string text;
    for (const Mark mark : marks) text += (text.empty() ? "" : ",") + describe(mark);
    return text;
}

}  // namespace

std::string Commands::run(int client, std::string_view line) {
    try {
        return dispatch(client, line);
    } catch (const BadCommand& error) {
        return std::string("error: ") + error.what() + "\n";
    }
}

void Commands::forget(int client) {
    if (driver_ == client) driver_ = NOBODY;
}

Nic& Commands::nic() {
    Nic* nic = dynamic_cast<Nic*>(&card_);
    if (!nic) throw BadCommand("with --port there are no marks; send frames on the taps");
    return *nic;
}

std::string Commands::dispatch(int client, std::string_view line) {
    const auto words = split(line);
    const auto is = [&](std::string_view verb, size_t arguments) {
        return words.size() == 1 + arguments && words[0] == verb;
    };
    const auto address = [&] { return parse_hex(words[1], MAX_ADDRESS, "the address"); };

    // Often enough that no frame or driver can tell the lease from one that runs all the time.
    const bool access = is("w", 2) || is("r", 1);
    if (!access || address() == Card::LEASE || address() == Card::SERVE) card_.charge_lease();

    if (is("w", 2)) {
        card_.write(address(), parse_hex(words[2], UINT32_MAX, "the value"));
        return "";
    }
    if (is("r", 1)) return hex(card_.read(address())) + "\n";
    if (is("frame", 2)) return describe(nic().inject(parse_frame(words[1], words[2]))) + "\n";

    std::string answer;
    if (is("claim", 0)) {
        if (driver_ != NOBODY && driver_ != client) return "busy\n";
        driver_ = client;
        card_.start_real_time();
    } else if (is("loop", 2)) {
        if (nic().loop_length() == MAX_LOOP) {
            throw BadCommand("the loop holds at most " + std::to_string(MAX_LOOP) + " frames");
        }
        nic().add_to_loop(parse_frame(words[1], words[2]));
    } else if (is("marks", 0)) {
        for (const auto& marks : nic().end_loop()) answer += describe(marks) + "\n";
    } else if (is("drain", 0)) {
        for (int bursts = 0; card_.pass_frames(); bursts++) {
            if (bursts == MAX_BURSTS) throw BadCommand("frames keep coming");
        }
    } else if (is("reset", 0)) {
        card_.reset();
    } else {
        throw BadCommand(
            "the commands are r ADDRESS, w ADDRESS VALUE, frame PORT BYTES, loop PORT BYTES, "
            "marks, drain, claim and reset");
    }
    return answer + "ok\n";
}
