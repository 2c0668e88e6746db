#!/usr/bin/env python3
"""Runs QEMU with the simulated NIC as a PCI device: card.py qemu-system-x86_64 -m SIZE [ARG]...

The guest sees the device 1234:7866. As in a NIC shell, BAR 0 belongs to something else, and the
registers lie within BAR 2. QEMU's x-pci-proxy-dev sends each access here, in the messages of its
include/hw/remote/mpqemu-link.h, and each goes on to xorfib-sim.
"""

import socket
import struct
import subprocess
import sys
import tempfile
import time
from enum import IntEnum
from pathlib import Path

SIMULATOR = Path(__file__).resolve().parent.parent / "build" / "xorfib-sim"
VENDOR, DEVICE, ACCELERATOR = 0x1234, 0x7866, 0x1200
# Places in the configuration space.
COMMAND, CLASS, BAR0, BAR2 = 0x04, 0x0A, 0x10, 0x18
BAR_BYTES = {BAR0: 0x1000, BAR2: 0x10000}
REGISTERS, WINDOW = 0x1100, 0x100
ONES = 0xFFFF_FFFF

HEADER = struct.Struct("iN")


class Message(IntEnum):
    SYNC_MEMORY = 0
    REPLY = 1
    CONFIG_WRITE = 2
    CONFIG_READ = 3
    BAR_WRITE = 4
    BAR_READ = 5
    SET_INTERRUPT = 6
    RESET = 7


class Card:
    def __init__(self, simulator: socket.socket) -> None:
        self.lines = simulator.makefile("rw")
        self.lines.readline()
        # The guest's driver expects a lease that follows real time.
        self.ask("claim")
        self.config, self.writable = bytearray(256), bytearray(256)
        struct.pack_into("<HH", self.config, 0, VENDOR, DEVICE)
        struct.pack_into("<H", self.config, CLASS, ACCELERATOR)
        struct.pack_into("<H", self.writable, COMMAND, 0xFFFF)
        # The bits that do not take a write tell a BAR's size.
        for bar, size in BAR_BYTES.items():
            struct.pack_into("<I", self.writable, bar, -size & ONES)

    def ask(self, command: str) -> str:
        print(command, file=self.lines, flush=True)
        return self.lines.readline()

    def answer(self, message: Message, body: bytes) -> int:
        if message == Message.RESET:
            self.ask("reset")
            return 0
        if message in (Message.CONFIG_READ, Message.CONFIG_WRITE):
            at, value, length = struct.unpack_from("IIi", body)
            if message == Message.CONFIG_WRITE:
                for place, byte in zip(
                    range(at, 256), value.to_bytes(4, "little")[:length], strict=False
                ):
                    self.config[place] ^= (self.config[place] ^ byte) & self.writable[place]
            return int.from_bytes(self.config[at : at + length], "little")
        address, value, length = struct.unpack_from("QQI", body)
        register = address - struct.unpack_from("<I", self.config, BAR2)[0] - REGISTERS
        # So a driver that makes any other kind of access fails its test.
        if not 0 <= register < WINDOW or length != 4 or register % 4:
            return 0
        if message == Message.BAR_READ:
            return int(self.ask(f"r {register:x}"), 16)
        print(f"w {register:x} {value:x}", file=self.lines, flush=True)
        return 0

    def serve(self, qemu: socket.socket) -> None:
        """Returns when QEMU has ended."""
        stream = qemu.makefile("rb")
        while header := stream.read(HEADER.size):
            message, size = HEADER.unpack(header)
            body = stream.read(size)
            # The card does no DMA and raises no interrupt, and these two expect no reply.
            if message not in (Message.SYNC_MEMORY, Message.SET_INTERRUPT):
                value = self.answer(Message(message), body)
                qemu.sendall(HEADER.pack(Message.REPLY, 8) + struct.pack("Q", value))


def connect(simulator: subprocess.Popen[bytes], path: str) -> socket.socket:
    connection = socket.socket(socket.AF_UNIX)
    while connection.connect_ex(path):
        if simulator.poll() is not None:
            sys.exit("card.py: xorfib-sim did not start")
        time.sleep(0.01)
    return connection


def main() -> None:
    if "-m" not in sys.argv[2:-1]:
        sys.exit(__doc__)
    # QEMU offers the guest's memory to any such device, so that must have a descriptor.
    size = sys.argv[sys.argv.index("-m") + 1]
    memory = ["-object", f"memory-backend-memfd,id=ram,size={size}", "-M", "memory-backend=ram"]
    if not SIMULATOR.exists():
        sys.exit("card.py: there is no simulator; run `make -C fpga sim`")
    with tempfile.TemporaryDirectory() as folder:
        path = f"{folder}/nic"
        simulator = subprocess.Popen([SIMULATOR, "--socket", path], stdin=subprocess.DEVNULL)
        try:
            card = Card(connect(simulator, path))
            ours, theirs = socket.socketpair()
            with theirs:
                device = ["-device", f"x-pci-proxy-dev,id=xorfib,fd={theirs.fileno()}"]
                qemu = subprocess.Popen(
                    [*sys.argv[1:], *memory, *device], pass_fds=[theirs.fileno()]
                )
            try:
                card.serve(ours)
            except BaseException:
                qemu.terminate()
                raise
            sys.exit(qemu.wait())
        finally:
            simulator.terminate()
            simulator.wait()


if __name__ == "__main__":
    main()
