"""The NIC between cocotbext-axi's masters and sink."""

import logging
import random
from collections.abc import Iterator
from enum import IntEnum
from typing import Any, Self

from cocotb.clock import Clock
from cocotb.triggers import ClockCycles
from cocotbext.axi import (
    AxiLiteBus,
    AxiLiteMaster,
    AxiStreamBus,
    AxiStreamFrame,
    AxiStreamSink,
    AxiStreamSource,
)

from model import Model

SESSION = 0x5E55


class Register(IntEnum):
    IDENTITY = 0x00
    SESSION = 0x0C
    SERVE = 0x20
    LEASE = 0x24
    SEED_LOW = 0x28
    SEED_HIGH = 0x2C
    SEGMENT = 0x30
    CELL_MASK = 0x34
    VLAN_AWARE = 0x38
    CELL_INDEX = 0x40
    CELL_DATA = 0x44
    COMMIT = 0x48
    KEY_LOW = 0x50
    KEY_HIGH = 0x54
    KEY_CODE = 0x58
    PORT_INDEX = 0x60
    PORT_FLAGS = 0x64
    PORT_VLANS = 0x68
    REPORT_COUNT = 0x70
    REPORT_KEY_LOW = 0x74
    REPORT_KEY_HIGH = 0x78
    REPORT_PORT = 0x7C
    COUNTERS = 0x80
    REPORTS_LOST = 0x94


def pauses(chance: float) -> Iterator[bool]:
    """Stalls and bursts of any length from 1 to 40 clocks."""
    while True:
        yield from [random.random() < chance] * random.choice([1, 1, 1, 1, 2, 3, 40])


class Bench:
    def __init__(self, dut: Any) -> None:
        logging.getLogger(f"cocotb.{dut._name}").setLevel(logging.WARNING)
        self.dut = dut
        self.depth, self.bits, self.ports, self.patch_cells = (
            int(parameter.value)
            for parameter in (dut.DEPTH, dut.CELL_BITS, dut.PORTS, dut.PATCH_CELLS)
        )
        self.axil = AxiLiteMaster(AxiLiteBus.from_prefix(dut, "s_axil"), dut.clk, dut.rst)
        self.source = AxiStreamSource(AxiStreamBus.from_prefix(dut, "s_axis"), dut.clk, dut.rst)
        self.sink = AxiStreamSink(AxiStreamBus.from_prefix(dut, "m_axis"), dut.clk, dut.rst)

    @classmethod
    async def start(cls, dut: Any) -> Self:
        dut.rst.value = 1
        Clock(dut.clk, 2, "ns").start(start_high=False)
        await ClockCycles(dut.clk, 2)
        bench = cls(dut)
        await bench.reset()
        return bench

    async def reset(self) -> None:
        self.dut.rst.value = 1
        await ClockCycles(self.dut.clk, 1)
        self.dut.rst.value = 0
        await ClockCycles(self.dut.clk, 1)

    def stall_registers(self) -> None:
        writes, reads = self.axil.write_if, self.axil.read_if
        for channel in (writes.aw_channel, writes.w_channel, writes.b_channel):
            channel.set_pause_generator(pauses(0.3))
        for channel in (reads.ar_channel, reads.r_channel):
            channel.set_pause_generator(pauses(0.3))

    def stall_frames(self) -> None:
        self.source.set_pause_generator(pauses(0.2))
        self.sink.set_pause_generator(pauses(0.4))

    async def read(self, address: int) -> int:
        return int(await self.axil.read_dword(address))

    async def write(self, address: int, value: int) -> None:
        await self.axil.write_dword(address, value)

    async def stage(self, array: int, position: int, cells: list[int]) -> None:
        await self.write(Register.CELL_INDEX, array << 30 | position)
        for cell in cells:
            await self.write(Register.CELL_DATA, cell)

    async def load(self, model: Model) -> None:
        await self.write(Register.SESSION, SESSION)
        await self.write(Register.SEED_LOW, model.seed % 2**32)
        await self.write(Register.SEED_HIGH, model.seed >> 32)
        await self.write(Register.SEGMENT, len(model.arrays[0]))
        await self.write(Register.CELL_MASK, (1 << model.bits) - 1)
        await self.write(Register.VLAN_AWARE, model.vlan_aware)
        # Only the words that frames will read, to save time.
        words = {vid // 32 for port in model.ports.values() for vid in port.vlans} | {0}
        for number in range(self.ports):
            port = model.ports.get(number)
            for word in words:
                bits = sum(1 << v % 32 for v in port.vlans if v // 32 == word) if port else 0
                await self.write(Register.PORT_INDEX, number << 16 | word)
                await self.write(Register.PORT_VLANS, bits)
            flags = port.pvid | 1 << 12 | port.learning << 13 | port.isolated << 14 if port else 0
            await self.write(Register.PORT_FLAGS, flags)
        for array, cells in enumerate(model.arrays):
            for first in range(0, len(cells), self.patch_cells):
                await self.stage(array, first, cells[first : first + self.patch_cells])
                await self.write(Register.COMMIT, 0)
        await self.write(Register.LEASE, 2**32 - 1)
        await self.write(Register.SERVE, SESSION)

    async def lookup(self, key: int) -> int:
        await self.write(Register.KEY_LOW, key % 2**32)
        await self.write(Register.KEY_HIGH, key >> 32)
        return await self.read(Register.KEY_CODE)

    async def reports(self) -> list[tuple[int, int]]:
        reports = []
        for _ in range(await self.read(Register.REPORT_COUNT)):
            key = await self.read(Register.REPORT_KEY_LOW)
            key |= await self.read(Register.REPORT_KEY_HIGH) << 32
            reports.append((key, await self.read(Register.REPORT_PORT)))
        return reports

    async def marks(self, frames: list[tuple[int, bytes]]) -> list[int]:
        """Sends frames from their ports, checks that they pass unchanged, and gives their marks."""
        for index, (port, data) in enumerate(frames):
            self.source.send_nowait(AxiStreamFrame(data, tid=port, tuser=index % 2))
        marks = []
        for index, (port, data) in enumerate(frames):
            # A side signal becomes one number only if every beat has the same.
            frame = await self.sink.recv()
            assert (bytes(frame.tdata), frame.tid, frame.tuser) == (data, port, index % 2)
            marks.append(frame.tdest)
        return marks
