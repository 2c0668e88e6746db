"""Runs test_nic.py on Icarus, for two small and unlike NICs."""

import sys
from pathlib import Path

from cocotb_tools.check_results import get_results
from cocotb_tools.runner import get_runner

FPGA = Path(__file__).resolve().parent.parent
COMMON = {"PATCH_CELLS": 16, "REPORTS": 256}
NICS = {
    "wide": {"DATA_BYTES": 64, "DEPTH": 128, "BANK_DEPTH": 128, "CELL_BITS": 32, "PORTS": 8},
    "narrow": {"DATA_BYTES": 8, "DEPTH": 90, "BANK_DEPTH": 32, "CELL_BITS": 8, "PORTS": 5},
}


def run(name: str, parameters: dict[str, int]) -> tuple[int, int]:
    """Gives how many tests ran, and how many failed."""
    runner = get_runner("icarus")
    runner.build(
        sources=sorted(FPGA.glob("rtl/*.v")),
        hdl_toplevel="xorfib_nic",
        parameters=COMMON | parameters,
        build_dir=FPGA / "build" / "cocotb" / name,
        timescale=("1ns", "1ps"),
        always=True,
    )
    quiet = {"PYTHONWARNINGS": "ignore::DeprecationWarning"}
    return get_results(runner.test("test_nic", "xorfib_nic", seed=1, extra_env=quiet))


def main() -> None:
    results = [run(name, parameters) for name, parameters in NICS.items()]
    failed = sum(failures for _, failures in results)
    print(f"cocotb: {sum(tests for tests, _ in results) - failed} passed, {failed} failed")
    sys.exit(failed > 0 or any(tests == 0 for tests, _ in results))


if __name__ == "__main__":
    main()
