"""LCM's short messages over UDP multicast, which is all of LCM that the driver needs."""

import ipaddress
import re
import socket
import struct

from msddp_mpc.errors import InputError, SetupError

LOCAL_URL = "udpm://239.255.76.67:7667?ttl=0"
_MAGIC = b"LC02"
_WAIT_S = 0.2


class Link:
    """Sends on one channel, and receives on another."""

    def __init__(self, url: str, sends: str, receives: str) -> None:
        group, port, ttl = _parse(url)
        self._address, self._sequence = (group, port), 0
        self._sends, self._receives = sends.encode() + b"\0", receives.encode() + b"\0"
        self._socket = udp = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            udp.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
            udp.bind(self._address)
            membership = socket.inet_aton(group) + bytes(4)
            udp.setsockopt(socket.IPPROTO_IP, socket.IP_ADD_MEMBERSHIP, membership)
        except OSError as error:
            raise SetupError(
                f"cannot join {url}: {error.strerror}. LCM needs a route for 224.0.0.0/4"
            ) from None
        udp.settimeout(_WAIT_S)

    def send(self, payload: bytes) -> None:
        self._sequence = (self._sequence + 1) % 2**32
        packet = _MAGIC + struct.pack(">I", self._sequence) + self._sends + payload
        try:
            self._socket.sendto(packet, self._address)
        except OSError:  # the link is down, which the silence will tell
            return

    def receive(self) -> bytes | None:
        """The next packet's payload. None if it is of another channel, or none comes soon."""
        try:
            packet = self._socket.recv(2048)
        except TimeoutError:
            return None
        is_ours = packet.startswith(_MAGIC) and packet.startswith(self._receives, 8)
        return packet[8 + len(self._receives) :] if is_ours else None


def _parse(url: str) -> tuple[str, int, int]:
    try:
        if parts := re.fullmatch(r"udpm://([\d.]+):(\d+)(?:\?ttl=(\d+))?", url):
            group, port, ttl = parts[1], int(parts[2]), int(parts[3] or 0)
            if ipaddress.IPv4Address(group).is_multicast and 0 < port < 2**16 and ttl < 256:
                return group, port, ttl
    except ValueError:
        pass
    raise InputError(
        f"parameter lcm_url is {url!r}: should be like {LOCAL_URL}, with a multicast address and "
        "a ttl up to 255"
    )
