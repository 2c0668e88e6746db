"""What the NIC should answer, worked out from docs/fpga.md and not from the RTL."""

from dataclasses import dataclass, field
from enum import IntEnum

MULTIPLIER = 0xD6E8FEB86659FD93
RESERVED = 0x0180C2000000
GROUP_BIT = 1 << 40


class Kind(IntEnum):
    BYPASS = 0
    FORWARD = 1
    FLOOD = 2
    DROP = 3
    LOCAL = 4


def mark(kind: Kind, vid: int = 0, port: int = 0) -> int:
    return kind << 23 | vid << 11 | port


@dataclass
class Port:
    vlans: set[int]
    pvid: int = 0
    learning: bool = True
    isolated: bool = False


@dataclass
class Model:
    seed: int
    bits: int
    arrays: list[list[int]]
    vlan_aware: bool
    ports: dict[int, Port] = field(default_factory=dict)

    def hash(self, key: int) -> int:
        x = key ^ self.seed
        for _ in range(2):
            x = (x ^ x >> 32) * MULTIPLIER % 2**64
        return x ^ x >> 32

    def positions(self, key: int) -> list[int]:
        x = self.hash(key)
        fractions = (x >> 32, x >> 11, x << 10 | x >> 54)
        return [fraction % 2**32 * len(self.arrays[0]) >> 32 for fraction in fractions]

    def code(self, key: int) -> int:
        x = self.hash(key)
        code = x ^ x >> 32
        for array, position in zip(self.arrays, self.positions(key), strict=True):
            code ^= array[position]
        return code % (1 << self.bits)

    def force(self, key: int, code: int) -> None:
        """Gives a key a code, whatever that does to other keys."""
        self.arrays[0][self.positions(key)[0]] ^= self.code(key) ^ code

    def decide(self, ingress: int, frame: bytes) -> tuple[int, tuple[int, int] | None]:
        """A frame's mark, and the key and port that it reports."""
        port = self.ports.get(ingress)
        if port is None:
            return mark(Kind.BYPASS), None
        destination, source = int.from_bytes(frame[:6]), int.from_bytes(frame[6:12])
        tagged = self.vlan_aware and frame[12:14] == b"\x81\x00"
        too_short = len(frame) < (18 if tagged else 14)
        if too_short or source == 0 or source & GROUP_BIT or destination == RESERVED + 1:
            return mark(Kind.DROP), None

        vid = int.from_bytes(frame[14:16]) & 0xFFF if tagged else 0
        if self.vlan_aware:
            vid = vid or port.pvid

        def admits(port: Port) -> bool:
            return not self.vlan_aware or vid in port.vlans

        key = vid << 48 | source
        news = admits(port) and port.learning and self.code(key) != ingress << 1
        report = (key, ingress) if news else None
        egress = self.code(vid << 48 | destination) >> 1
        to = self.ports.get(egress)
        if RESERVED < destination < RESERVED + 16:
            return mark(Kind.LOCAL), report
        if not admits(port):
            return mark(Kind.DROP), report
        if destination & GROUP_BIT or to is None or not admits(to):
            return mark(Kind.FLOOD, vid), report
        if egress == ingress or (port.isolated and to.isolated):
            return mark(Kind.DROP), report
        return mark(Kind.FORWARD, vid, egress), report
