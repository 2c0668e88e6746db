"""The NIC's AXI ports, against an independent implementation of AXI."""

import random

import cocotb
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import AxiResp

from bench import SESSION, Bench, Register
from model import RESERVED, Kind, Model, Port, mark

HOSTS = [0x020000000000 + n for n in range(8)]
# A hung bus fails its test.
test = cocotb.test(timeout_time=1, timeout_unit="ms")


def frame(destination, source, tag=None, length=60):
    header = destination.to_bytes(6) + source.to_bytes(6)
    header += b"" if tag is None else b"\x81\x00" + tag.to_bytes(2)
    return (header + b"\x88\xb5" + random.randbytes(length))[:length]


def noise(bench, vlan_aware=False, segment=20):
    """Random cells, and four live ports. Port 3 is not live."""
    arrays = [[random.getrandbits(bench.bits) for _ in range(segment)] for _ in range(3)]
    ports = {
        0: Port({1, 10, 4094}, pvid=1),
        1: Port({1, 10}, pvid=10, isolated=True),
        2: Port({10, 4094}, isolated=True, learning=False),
        4: Port({1, 10}, pvid=1),
    }
    return Model(random.getrandbits(64), bench.bits, arrays, vlan_aware, ports)


async def serving(dut):
    """A NIC that forwards the frame that is returned from port 0 to port 1."""
    bench = await Bench.start(dut)
    model = noise(bench)
    model.force(HOSTS[1], 1 << 1)
    await bench.load(model)
    probe = (0, frame(HOSTS[1], HOSTS[0]))
    assert await bench.marks([probe]) == [mark(Kind.FORWARD, port=1)]
    return bench, model, probe


@test
async def cells_read_back_and_keys_decode_on_a_stalling_bus(dut):
    bench = await Bench.start(dut)
    model = noise(bench, segment=bench.depth)
    await bench.load(model)
    bench.stall_registers()
    head = [await bench.read(address) for address in range(0, 0x20, 4)]
    sizes = [bench.depth, bench.bits, bench.ports, bench.patch_cells]
    assert head == [int.from_bytes(b"XFIB"), 1, 1, SESSION, *sizes]

    async def read_meanwhile():
        while True:
            assert await bench.read(Register.SEED_HIGH) == model.seed >> 32

    cocotb.start_soon(read_meanwhile())
    for array, cells in enumerate(model.arrays):
        await bench.stage(array, bench.depth - 12, [])
        assert [await bench.read(Register.CELL_DATA) for _ in range(12)] == cells[-12:]
    for key in (random.getrandbits(64) for _ in range(30)):
        assert await bench.lookup(key) == model.code(key)

    assert (await bench.axil.write(Register.SEED_HIGH, b"\0")).resp == AxiResp.SLVERR
    assert await bench.read(Register.SERVE) == 1


@test
@cocotb.parametrize(vlan_aware=[False, True])
async def frames_get_their_marks_under_backpressure(dut, vlan_aware):
    bench = await Bench.start(dut)
    model = noise(bench, vlan_aware, bench.depth)
    for vid in [1, 10, 4094] if vlan_aware else [0]:
        for index, host in enumerate(HOSTS):
            model.force(vid << 48 | host, index % 6 << 1 | index // 6)
    await bench.load(model)
    bench.stall_frames()

    async def use_the_core():
        while True:
            assert await bench.lookup(HOSTS[0]) == model.code(HOSTS[0])
            await bench.stage(0, 0, model.arrays[0][:3])
            await bench.write(Register.COMMIT, 0)

    def any_frame():
        groups = [2**48 - 1, RESERVED, RESERVED + 1, RESERVED + 2, RESERVED + 15, RESERVED + 16]
        return random.choice([0, 1, 2, 4] * 4 + [3, 5, 8, 2047]), frame(
            random.choice(HOSTS * 3 + groups),
            random.choice(HOSTS * 3 + [0, RESERVED]),
            random.choice([None, None, None, 0, 1, 10, 0xE00A, 0xE00A, 20, 4094, 4095]),
            random.choice([1, 13, 14, 17, 18, 60, 60, 60, 64, 65, random.randint(19, 150)]),
        )

    cocotb.start_soon(use_the_core())
    frames = [any_frame() for _ in range(400)]
    marks, reports = zip(*(model.decide(*frame) for frame in frames), strict=True)
    assert await bench.marks(frames) == list(marks)
    counts = [sum(mark >> 23 == kind for mark in marks) for kind in Kind]
    assert all(counts)
    assert [await bench.read(Register.COUNTERS + 4 * kind) for kind in Kind] == counts

    # Repeats may be left out, but every key's last port must stand.
    wanted, heard = [report for report in reports if report], await bench.reports()
    assert (set(heard), dict(heard)) == (set(wanted), dict(wanted))


@test
async def frames_wait_one_clock_for_each_cell_of_a_patch_and_no_other(dut):
    bench, model, probe = await serving(dut)
    for cells in [0, 1, 2, bench.patch_cells]:
        await bench.stage(1, 0, model.arrays[1][:cells])
        passing = cocotb.start_soon(bench.marks([probe] * 100))
        await ClockCycles(dut.clk, 40)
        commit = cocotb.start_soon(bench.write(Register.COMMIT, 0))
        waits = 0
        while not passing.done():
            await RisingEdge(dut.clk)
            waits += bool(dut.s_axis_tvalid.value and not dut.s_axis_tready.value)
        assert commit.done() and waits == cells
        assert set(passing.result()) == {mark(Kind.FORWARD, port=1)}


@test
async def reports_leave_out_repeats_and_count_losses(dut):
    bench, model, _ = await serving(dut)
    await bench.reports()
    model.force(HOSTS[2], 5 << 1)
    await bench.load(model)
    here, there = ((port, frame(HOSTS[1], HOSTS[2], length=14)) for port in (0, 1))
    await bench.marks([here] * 20 + [there] * 20 + [here])
    assert await bench.reports() == [(HOSTS[2], 0), (HOSTS[2], 1), (HOSTS[2], 0)]
    await bench.marks([here])
    assert await bench.reports() == [(HOSTS[2], 0)]

    room = int(dut.REPORTS.value)
    frames = [(0, frame(HOSTS[1], HOSTS[0] + n, length=14)) for n in range(room + 30)]
    wanted = [report for frame in frames if (report := model.decide(*frame)[1])]
    await bench.marks(frames)
    assert await bench.reports() == wanted[:room]
    assert await bench.read(Register.REPORTS_LOST) == len(wanted) - room > 0


@test
@cocotb.parametrize(fault=["reset", "lease", "overflow", "cell", "array", "segment", "port"])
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
        case "port":
            await bench.write(Register.PORT_INDEX, bench.ports << 16)
            await bench.write(Register.PORT_FLAGS, 0)
    assert await bench.read(Register.SESSION) == 0
    # A driver that has not noticed cannot start it again.
    await bench.write(Register.LEASE, 2**32 - 1)
    await bench.write(Register.SERVE, SESSION)
    assert await bench.marks([probe]) == [mark(Kind.BYPASS)]
