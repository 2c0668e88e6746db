// The simulator's commands, which docs/fpga.md lists.

#pragma once

#include <string>
#include <string_view>

#include "nic.h"

// The first line to each client, with the version of the commands.
inline constexpr char GREETING[] = "xorfib-sim 1\n";

class Commands {
   public:
    explicit Commands(Card& card) : card_(card) {}

    // Carries out one line from `client`, and gives the lines that answer it, if any.
    std::string run(int client, std::string_view line);

    // The client has gone, so another may claim the NIC.
    void forget(int client);

   private:
    static constexpr int NOBODY = -1;

    std::string dispatch(int client, std::string_view line);
    Nic& nic();

    Card& card_;
    int driver_ = NOBODY;
};
