"""Checks the assertions of fpga/proofs for every input, up to a depth, with Yosys and ABC."""

import re
import subprocess
import sys
from pathlib import Path

FPGA = Path(__file__).resolve().parent.parent
# In clocks; each further one about doubles the time. A code comes 20 clocks after its key, which
# leaves time to stage the longest patch, commit it, and look keys up on both sides of it.
DEPTHS = {"patch": 34, "axil": 24, "streams": 13}


def first_failure(name: str, rtl: Path) -> int | None:
    """The first clock at which an assertion can fail, if there is one."""
    sources = {path.name: path for path in [*rtl.glob("*.v"), *FPGA.glob("proofs/*.v")]}
    model = FPGA / "build" / "proofs" / f"{name}.aig"
    model.parent.mkdir(parents=True, exist_ok=True)
    script = [
        "read_verilog -defer -sv -formal " + " ".join(f'"{path}"' for path in sources.values()),
        f"prep -flatten -top prove_{name}",
        # In a table of zeros, a key that reads the wrong cell would still get the right code.
        "setparam -set INIT 2'b10 c:*.memory",
        "memory_map; opt -fast -keepdc; techmap; dffunmap; setundef -undriven -anyseq",
        # Everything else starts at zero. The simulators start from noise, and so cover the reset.
        "setundef -zero -init; aigmap; opt_clean",
        f"write_aiger -zinit {model.name}",
    ]
    subprocess.run(["yosys", "-q", "-p", "; ".join(script)], check=True, cwd=model.parent)
    check = ["yosys-abc", "-c", f"read {model.name}; fold; strash; bmc3 -F {DEPTHS[name]}"]
    said = subprocess.check_output(check, text=True, cwd=model.parent)
    if failure := re.search(r"was asserted in frame (\d+)", said):
        return int(failure[1])
    if not re.search(f"No output asserted in {DEPTHS[name]} frames|Explored all reachable", said):
        sys.exit(f"{name}: ABC gave no verdict:\n{said}")
    return None


def main() -> None:
    for name in sys.argv[1:] or DEPTHS:
        if (clock := first_failure(name, FPGA / "rtl")) is not None:
            sys.exit(f"proof of {name}: an assertion fails at clock {clock}")
        print(f"proof of {name}: holds for {DEPTHS[name]} clocks", flush=True)


if __name__ == "__main__":
    main()
