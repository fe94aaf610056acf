"""Frames, and raw sockets on the far ends of the switch's ports."""

import asyncio
import select
import socket
import struct
import subprocess
from collections.abc import Callable
from pathlib import Path
from typing import Self

PATIENCE = 60
EXAMPLES = Path(__file__).parents[2] / "examples"
PORTS = (1, 2, 3)
ALL_PROTOCOLS = 3
LOCAL_ETHER_TYPE = 0x88B5


def frame(
    dst: int = 2, src: int = 1, ether_type: int = LOCAL_ETHER_TYPE, payload: bytes = b"", size: int = 60
) -> bytes:
    return (dst.to_bytes(6, "big") + src.to_bytes(6, "big") + struct.pack("!H", ether_type) + payload).ljust(size, b".")


def ip(dst: str, src: str = "10.0.0.1", protocol: int = 253, ether_type: int = 0x0800) -> bytes:
    addresses = socket.inet_aton(src) + socket.inet_aton(dst)
    header = struct.pack("!BBHHHBBH", 0x45, 0, 46, 0, 0, 64, protocol, 0) + addresses
    checksum = -sum(struct.unpack("!10H", header)) % 0xFFFF
    return frame(ether_type=ether_type, payload=header[:10] + struct.pack("!H", checksum) + header[12:])


def set_link(port: int, state: str) -> None:
    subprocess.run(["ip", "link", "set", f"h{port}", state], check=True)


async def until(condition: Callable[[], bool]) -> None:
    while not condition():
        await asyncio.sleep(0.05)


class Wires:
    # The switch is set up to send this frame to port 3, whatever else a test does.
    MARKER_MAC = 0xFE
    MARKER = frame(dst=MARKER_MAC, src=MARKER_MAC)

    def __enter__(self) -> Self:
        self.sockets = {port: socket.socket(socket.AF_PACKET, socket.SOCK_RAW) for port in PORTS}
        for port, wire in self.sockets.items():
            wire.bind((f"h{port}", ALL_PROTOCOLS))
        return self

    def __exit__(self, *_: object) -> None:
        for wire in self.sockets.values():
            wire.close()

    def send(self, *frames: bytes) -> None:
        for sent in frames:
            self.sockets[1].send(sent)

    def receive(self, timeout: float = PATIENCE) -> tuple[int, bytes] | None:
        while ready := select.select(self.sockets.values(), [], [], timeout)[0]:
            try:
                data, (interface, *_) = ready[0].recvfrom(65536)
            except OSError:  # A socket says once that its link went down.
                continue
            return int(interface[1:]), data
        return None

    def exchange(self, *frames: bytes) -> list[tuple[int, bytes]]:
        """All that leaves the switch for these frames on port 1, by port.

        A port keeps its order, so once a marker sent after them has come through, they have been dealt with. A second
        marker travels in a later batch, by when the first batch has left on every port.
        """
        self.send(*frames)
        arrived = []
        for _ in range(2):
            self.send(self.MARKER)
            while (received := self.receive()) != (3, self.MARKER):
                assert received, "the marker was lost"
                arrived.append(received)
        while received := self.receive(timeout=0):
            arrived.append(received)
        return sorted(arrived, key=lambda received: received[0])

    def ports(self, *frames: bytes) -> list[int]:
        return [port for port, _ in self.exchange(*frames)]
