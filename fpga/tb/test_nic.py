"""The NIC's AXI ports, against an independent implementation of AXI."""

import random

import cocotb
from cocotb.triggers import ClockCycles, RisingEdge
from cocotbext.axi import AxiResp

from bench import HOSTS, SESSION, Bench, Register, frame, noise, serving, test
from model import RESERVED, Kind, Model, Port, mark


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
async def a_port_answers_only_to_its_latest_number(dut):
    bench, model, probe = await serving(dut)
    model.ports[1].number, model.ports[4].number = 100, 1
    await bench.load(model)
    assert await bench.marks([probe]) == [mark(Kind.FORWARD, port=4)]
    model.ports[4].number = 101
    await bench.load(model)
    assert await bench.marks([probe]) == [mark(Kind.FLOOD)]
    await bench.marks([(4, frame(HOSTS[0], HOSTS[1]))])
    assert (HOSTS[1], 101) in await bench.reports()


@test
async def writing_a_vlan_word_disturbs_no_frame(dut):
    bench = await Bench.start(dut)
    model = noise(bench, vlan_aware=True)
    model.force(10 << 48 | HOSTS[1], 1 << 1)
    await bench.load(model)
    passing = cocotb.start_soon(bench.marks([(0, frame(HOSTS[1], HOSTS[0], 10, 18))] * 300))
    while not passing.done():
        for place, vlans in [(0, {1, 10}), (1, {1, 10}), (3, set())]:
            await bench.write_bitmap(Register.PORT_VLANS, place, vlans, {0, 1})
    assert set(passing.result()) == {mark(Kind.FORWARD, 10, 1)}


@test
async def a_bridge_is_left_new_sources_arp_and_icmpv6(dut):
    bench = await Bench.start(dut)
    codes = {HOSTS[0]: 0, HOSTS[1]: 1 << 1, HOSTS[2]: 1, HOSTS[3]: 4 << 1}
    ports = {
        0: Port(set(), bridged=True),
        1: Port(set()),
        2: Port(set(), bridged=True, learning=False),
    }
    await bench.load(Model.holding(codes, bench.bits, 20, False, ports))
    frames = [(0, frame(HOSTS[1], source)) for source in (HOSTS[0], HOSTS[2], HOSTS[3])]
    frames.append((2, frame(HOSTS[1], HOSTS[3])))
    forward, bypass = mark(Kind.FORWARD, port=1), mark(Kind.BYPASS)
    assert await bench.marks(frames) == [forward, bypass, bypass, forward]
    for tag in ["", "8100000a", "88a8000a"]:
        starts = [tag + start for start in ("0806", "86dd6000000000003a", "86dd60000000000006")]
        frames = [(0, frames[0][1][:12] + bytes.fromhex(start) + bytes(40)) for start in starts]
        assert await bench.marks(frames) == [bypass, bypass, forward]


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
