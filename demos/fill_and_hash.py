"""Fills a buffer with seeded random bytes, which do not compress, and hashes it twice.

Usage: fill_and_hash.py [MIB]
"""

import hashlib
import random
import sys

MIB = 1 << 20


def main() -> None:
    size = int(sys.argv[1] if sys.argv[1:] else 400) * MIB
    source = random.Random(1)
    buffer = bytearray(size)
    for offset in range(0, size, MIB):
        buffer[offset : offset + MIB] = source.randbytes(MIB)
    first, second = (hashlib.sha256(buffer).hexdigest() for _ in range(2))
    if first != second:
        sys.exit("WRONG DATA: the two passes differ")
    print(f"SHA-256 of {size // MIB} MiB: {first}")


main()
