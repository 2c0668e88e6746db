"""Prints a row for each of the reports that nextpnr and Yosys wrote."""

import json
import re
import sys
from pathlib import Path
from typing import Any

# A lookup on every clock then keeps up with the 148.8 million minimum frames a second of 100 GbE.
TARGET_MHZ = 149


def ecp5(report: dict[str, Any]) -> list[str]:
    (clock,) = report["fmax"].values()
    kinds = ["TRELLIS_COMB", "TRELLIS_FF", "MULT18X18D", "DP16KD"]
    used = [str(report["utilization"][kind]["used"]) for kind in kinds]
    verdict = "meets" if clock["achieved"] >= TARGET_MHZ else "misses"
    return [*used, f"{clock['achieved']:.1f}, {verdict} {TARGET_MHZ}"]


def xilinx(report: dict[str, Any]) -> list[str]:
    cells: dict[str, int] = report["design"]["num_cells_by_type"]

    def count(pattern: str) -> int:
        return sum(number for kind, number in cells.items() if re.fullmatch(pattern, kind))

    if count(r"RAM\d.*"):
        sys.exit("the design uses distributed RAM, whose LUTs are not counted here")
    # An inverter or a shift register takes a LUT, and a RAMB18 is half a block.
    blocks = count("RAMB36E2") + count("RAMB18E2") / 2
    used = [count(r"LUT\d|INV|SRL.*"), count("FD.E"), count("DSP48E2"), blocks]
    return [*(f"{number:g}" for number in used), "not placed"]


def main() -> None:
    rows = [["Design", "LUTs", "Registers", "DSPs", "Block RAMs", "MHz"]]
    for path in map(Path, sys.argv[1:]):
        report = json.loads(path.read_text())
        rows.append([path.stem, *(ecp5(report) if "fmax" in report else xilinx(report))])
    for name, *numbers, clock in rows:
        print(f"{name:<18}", *(f"{number:>10}" for number in numbers), "", clock)


if __name__ == "__main__":
    main()
