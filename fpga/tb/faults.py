"""Plants one fault at a time in a copy of the RTL, and checks that a test or a proof finds it."""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

import prove
import run


class Fault(NamedTuple):
    module: str
    right: str
    wrong: str
    design: str  # One of run.DESIGNS, or "proof".
    finder: str  # Part of a test's name, or a proof's.


FAULTS = {
    "serves without a session": Fault("control", " && session != 0", "", "wide", "only_the_holder"),
    "serves for any session": Fault(
        "control", "value == session && ", "", "wide", "only_the_holder"
    ),
    "SESSION keeps staged cells": Fault(
        "stage", "discard(new_session)", "discard(1'b0)", "wide", "drops_staged"
    ),
    "SESSION keeps reports": Fault("stage", "rst || new_session", "rst", "wide", "drops_staged"),
    "a seed write keeps serving": Fault(
        "control", "seed[63:32]} <= {1'b0", "seed[63:32]} <= {serving", "wide", "stops_serving"
    ),
    "a mask write keeps serving": Fault(
        "control", "cell_mask} <= {1'b0", "cell_mask} <= {serving", "wide", "stops_serving"
    ),
    "settling is a little short": Fault(
        "control", "CLOCKS = 32", "CLOCKS = 26", "wide", "old_flags"
    ),
    "SERVE settles too soon": Fault(
        "control",
        "settling <= SETTLE_CLOCKS",
        "settling <= address == SERVE ? 12 : SETTLE_CLOCKS",
        "wide",
        "old_seed",
    ),
    "port flags do not settle": Fault(
        "control", " || address == PORT_FLAGS && serving", "", "wide", "old_flags"
    ),
    "the lease runs in bypass": Fault(
        "control", "if (serving) lease", "lease", "wide", "lease_runs"
    ),
    "a port keeps an old number": Fault(
        "ports", " && to_number3 == wanted3", "", "wide", "latest_number"
    ),
    "a VLAN write spoils other words": Fault(
        "bitmap", " && write_word == vid[11:5]", "", "wide", "vlan_word"
    ),
    "a VLAN write spoils other ports": Fault(
        "bitmap", " && write_port == port", "", "wide", "vlan_word"
    ),
    "a bridge misses new sources": Fault(
        "decide", "learning && !known || discovery", "discovery", "wide", "a_bridge"
    ),
    "bad frames are taken": Fault(
        "queues", "discard(from_wire_bad)", "discard(1'b0)", "wide-switch", "bad_frame"
    ),
    "the MTU is a byte too large": Fault(
        "dispatch", "HEADER = 14", "HEADER = 15", "wide-switch", "mtu_holds"
    ),
    "a new tag loses its last beat": Fault(
        "dispatch", "in_vid != 0)", "1'b0)", "wide-switch", "grow_or_shrink"
    ),
    "a full queue keeps part of a frame": Fault(
        "frames", "losing || full", "full", "narrow-switch", "stalled"
    ),
    "one port starves the others": Fault(
        "arbiter", "> chosen", "> 99", "wide-switch", "take_turns"
    ),
    "a patch misses its gap": Fault("patch", "LEAD - 3", "LEAD - 4", "proof", "patch"),
    "a patch makes no gap": Fault("patch", "!(more || peek)", "!peek", "proof", "patch"),
    "a response does not wait": Fault("axil", " || rvalid && !rready", "", "proof", "axil"),
    "a part of a word is written": Fault("axil", "awready && whole;", "awready;", "proof", "axil"),
    "two frames are mixed": Fault(
        "arbiter", "if (!continues) chosen", "chosen", "proof", "streams"
    ),
    "a beat does not wait": Fault("frames", "!out_valid || out_ready", "1", "proof", "streams"),
}


def is_found(fault: Fault) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        rtl = Path(shutil.copytree(run.FPGA / "rtl", folder, dirs_exist_ok=True))
        source = rtl / f"xorfib_{fault.module}.v"
        text = source.read_text()
        if text.count(fault.right) != 1:
            sys.exit(f"{source.name} does not hold `{fault.right}` exactly once")
        source.write_text(text.replace(fault.right, fault.wrong))
        if fault.design == "proof":
            return prove.first_failure(fault.finder, rtl) is not None
        _, failures = run.run(fault.design, rtl, fault.finder)
        return failures > 0


def main() -> None:
    missed = 0
    for name in sys.argv[1:] or FAULTS:
        found = is_found(FAULTS[name])
        missed += not found
        print("found: " if found else "MISSED:", name, flush=True)
    sys.exit(missed > 0)


if __name__ == "__main__":
    main()
