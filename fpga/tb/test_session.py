"""When the NIC serves, and what a change of its registers leaves behind."""

import cocotb
from cocotb.triggers import ClockCycles, RisingEdge

from bench import HOSTS, SESSION, Register, frame, serving, test
from model import Kind, mark

BYPASS, FORWARD = mark(Kind.BYPASS), mark(Kind.FORWARD, port=1)
# So short that one starts on nearly every clock.
RUNT = (0, frame(HOSTS[1], HOSTS[0], length=14))


@test
async def only_the_holder_of_a_session_can_start_serving(dut):
    bench, _, probe = await serving(dut)
    for session, claim in [(SESSION, 0), (SESSION, SESSION | 1 << 31), (0, 0), (1, 1)]:
        await bench.write(Register.SESSION, session)
        await bench.write(Register.SERVE, claim)
        assert await bench.marks([probe]) == [FORWARD if claim == 1 else BYPASS]
    await bench.write(Register.SERVE, 0)
    assert await bench.marks([probe]) == [BYPASS]


@test
async def a_new_session_drops_staged_cells_and_reports(dut):
    bench, model, _ = await serving(dut)
    await bench.stage(0, 0, [model.arrays[0][0] ^ 1])
    await bench.marks([(port, frame(HOSTS[1], HOSTS[2])) for port in (0, 1)])
    assert await bench.read(Register.REPORT_COUNT) > 0
    await bench.write(Register.SESSION, SESSION)
    assert await bench.reports() == []
    await bench.write(Register.COMMIT, 0)
    await bench.stage(0, 0, [])
    assert await bench.read(Register.CELL_DATA) == model.arrays[0][0]


@test
async def a_write_to_the_session_or_the_geometry_stops_serving(dut):
    bench, _, probe = await serving(dut)
    for name in ["SESSION", "SEED_LOW", "SEED_HIGH", "SEGMENT", "CELL_MASK", "VLAN_AWARE"]:
        await bench.write(Register[name], await bench.read(Register[name]))
        assert await bench.marks([probe]) == [BYPASS], name
        await bench.write(Register.SERVE, SESSION)
        assert await bench.marks([probe]) == [FORWARD], name


@test
async def no_frame_that_was_hashed_with_an_old_seed_is_served(dut):
    bench, model, _ = await serving(dut)
    await bench.write(Register.SEED_LOW, ~model.seed % 2**32)
    passing = cocotb.start_soon(bench.marks([RUNT] * 120))
    await ClockCycles(dut.clk, 40)
    # Posted, as on PCIe, so that the second write follows as soon as it can.
    bench.axil.init_write(Register.SEED_LOW, (model.seed % 2**32).to_bytes(4, "little"))
    bench.axil.init_write(Register.SERVE, SESSION.to_bytes(4, "little"))
    assert set(await passing) == {BYPASS, FORWARD}


@test
async def a_write_to_a_ports_flags_ends_only_when_the_old_flags_have_no_more_effect(dut):
    bench, _, _ = await serving(dut)
    passing = cocotb.start_soon(bench.marks([RUNT] * 120))
    await bench.write(Register.PORT_INDEX, 0)
    await ClockCycles(dut.clk, 40)
    await bench.write(Register.PORT_FLAGS, 0)
    while not passing.done():
        await RisingEdge(dut.clk)
        assert not dut.m_axis_tvalid.value or dut.m_axis_tdest.value == BYPASS
    assert set(passing.result()) == {FORWARD, BYPASS}


@test
async def the_lease_runs_down_by_one_on_each_clock_of_serving(dut):
    bench, _, _ = await serving(dut)

    async def spent(clocks):
        before = await bench.read(Register.LEASE)
        await ClockCycles(dut.clk, clocks)
        return before - await bench.read(Register.LEASE)

    assert await spent(60) - await spent(10) == 50
    await bench.write(Register.SERVE, 0)
    assert await spent(10) == 0


@test
@cocotb.parametrize(
    fault=["reset", "lease", "overflow", "cell", "array", "segment", "flags", "vlans"]
)
async def whatever_would_leave_the_table_wrong_ends_the_session(dut, fault):
    bench, _, probe = await serving(dut)
    match fault:
        case "reset":
            await bench.reset()
        case "lease":
            await bench.write(Register.LEASE, 100)
            assert await bench.read(Register.SERVE) == 1
            await ClockCycles(dut.clk, 100)
        case "overflow":
            await bench.stage(0, 0, [0] * (bench.patch_cells + 1))
        case "cell":
            await bench.stage(0, bench.depth, [0])
        case "array":
            await bench.stage(3, 0, [0])
        case "segment":
            await bench.write(Register.SEGMENT, bench.depth + 1)
        case "flags" | "vlans":
            await bench.write(Register.PORT_INDEX, bench.ports << 16)
            await bench.write(Register[f"PORT_{fault.upper()}"], 0)
    assert await bench.read(Register.SESSION) == 0
    # A driver that has not noticed cannot start it again.
    await bench.write(Register.LEASE, 2**32 - 1)
    await bench.write(Register.SERVE, SESSION)
    assert await bench.marks([probe]) == [mark(Kind.BYPASS)]
