"""The two reflected CRC-16s of the field. The standard library has neither."""

from collections.abc import Callable


def _crc16(polynomial: int, mask: int) -> Callable[[bytes], int]:
    table = list(range(256))
    for _ in range(8):
        table = [entry >> 1 ^ (polynomial if entry & 1 else 0) for entry in table]

    def checksum(data: bytes) -> int:
        value = mask
        for byte in data:
            value = value >> 8 ^ table[(value ^ byte) & 255]
        return value ^ mask

    return checksum


arc = _crc16(0xA001, 0)
x25 = _crc16(0x8408, 0xFFFF)
