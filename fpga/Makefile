# docs/fpga.md describes these targets, and what each needs.

RTL := $(sort $(wildcard rtl/*.v))
HARNESS := $(sort $(wildcard figures/*.v))
# cocotb needs a shared libpython, which the system's Python has and others often lack.
PYTHON ?= $(firstword $(wildcard /usr/bin/python3) python3)

.PHONY: sim lint test figures clean
.DELETE_ON_ERROR:
.SECONDARY:

# The simulator takes any cell width and any port that fibd can have.
SIM_PARAMETERS := -GDEPTH=131072 -GBANK_DEPTH=65536 -GCELL_BITS=32 -GPORTS=1536

sim: build/xorfib-sim

build/xorfib-sim: $(RTL) $(wildcard sim/*) Makefile
	@mkdir -p build
	verilator --cc --exe --build -j 2 -O3 --x-initial unique --Mdir build/verilated \
	    -CFLAGS -std=c++17 -MAKEFLAGS '-s OPT_FAST=-O2' -o ../xorfib-sim \
	    --top-module xorfib_nic $(SIM_PARAMETERS) $(RTL) $(abspath $(wildcard sim/*.cpp))
	@touch $@

LINT := verilator --lint-only -Wall --default-language 1364-2005 -y rtl -y figures

lint: build/tb-env/ready
	$(LINT) rtl/xorfib_nic.v $(SIM_PARAMETERS)
	$(LINT) rtl/xorfib_nic.v -GDEPTH=40000 -GCELL_BITS=8 -GPORTS=5 -GDATA_BYTES=8
	$(LINT) figures/timed_lookup.v
	$(LINT) figures/timed_nic.v
	build/tb-env/bin/ruff format --check
	build/tb-env/bin/ruff check
	build/tb-env/bin/mypy

test: build/tb-env/ready
	build/tb-env/bin/python tb/run.py

# Each is a design and the placer's seed.
PLACED := $(patsubst %,build/figures/ecp5-%.json,lookup-1 lookup-2 lookup-3 nic-1)

figures: $(PLACED) build/figures/xcup-lookup.json
	@$(PYTHON) figures/report.py $^

build/figures/%.netlist: $(RTL) $(HARNESS)
	@mkdir -p $(@D)
	yosys -q -l $@.log -p 'read_verilog -defer $^; synth_ecp5 -abc9 -top timed_$* -json $@'

.SECONDEXPANSION:
build/figures/ecp5-%.json: build/figures/$$(firstword $$(subst -, ,$$*)).netlist \
    build/figures-env/ready
	build/figures-env/bin/yowasp-nextpnr-ecp5 -q -l $(@:.json=.log) --json $< --report $@ \
	    --85k --package CABGA381 --speed 8 --freq 149 --timing-allow-fail \
	    --seed $(lastword $(subst -, ,$*))

# The size in the VisionEmbedder paper.
PAPER := -chparam DEPTH 524288 -chparam BANK_DEPTH 32768 -chparam CELL_BITS 8

build/figures/xcup-lookup.json: $(RTL)
	@mkdir -p $(@D)
	yosys -q -l $(@:.json=.log) -p 'read_verilog -defer $^; hierarchy -top xorfib_lookup $(PAPER)' \
	    -p 'synth_xilinx -family xcup -flatten -noiopad; tee -o $@ stat -json'

build/%-env/ready: %/requirements.txt
	$(PYTHON) -m venv --clear $(@D)
	$(@D)/bin/pip install --quiet --disable-pip-version-check --requirement $<
	@touch $@

clean:
	rm -rf build
