"""Command lines and inputs for real programs, at any size, the same on every run."""

import random
from pathlib import Path

from jobs import PYTHON, ROOT, Word

PHRASES = [
    "was read from the swap file",
    "was written by the cleaner",
    "was dropped without a write",
    "was touched for the first time",
]


def python_buffer(mib: int) -> list[Word]:
    return [PYTHON, ROOT / "demos/fill_and_hash.py", mib]


def sqlite_table(rows: int) -> list[Word]:
    """Inserts rows of 100 bytes and scans them twice; about 120 bytes of memory a row."""
    script = f"""
        CREATE TABLE t(id INTEGER PRIMARY KEY, body TEXT);
        WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {rows})
        INSERT INTO t SELECT i, printf('%050d%050d', i * 2654435761 % 4294967296, i) FROM n;
        SELECT count(*), sum(substr(body, 41, 10)), sum(substr(body, 91)) FROM t;
        SELECT count(*), max(body) FROM t WHERE body LIKE '%777%';
    """
    return ["sqlite3", "-init", "/dev/null", ":memory:", script]


def text_lines(folder: Path, count: int, nearly_sorted: bool = False) -> Path:
    """A file of 80-byte lines, each a random key and a phrase.

    If they are nearly sorted, each lies within 4,096 lines of its place.
    """
    path = folder / f"{'nearly-sorted' if nearly_sorted else 'lines'}-{count}.txt"
    if not path.exists():
        source = random.Random(1)
        with path.open("w") as file:
            for line in range(count):
                key = source.getrandbits(64)
                if nearly_sorted:
                    key = (line << 40) + (key >> 12)
                file.write(f"{key:016x} {PHRASES[key % len(PHRASES)]:.<62}\n")
    return path


def sort_lines(folder: Path, count: int, nearly_sorted: bool = False) -> list[Word]:
    """Sorts in memory and prints a checksum; about 145 bytes of memory a line.

    Left alone, sort takes a thread for each processor, and then pages differently on each machine.
    """
    lines = text_lines(folder, count, nearly_sorted)
    return ["sh", "-c", 'LC_ALL=C sort --parallel=2 -S 1G "$0" | cksum', lines]


def shell_loop(count: int) -> list[Word]:
    return ["sh", "-c", f"i=0; while [ $i -lt {count} ]; do /bin/true; i=$((i + 1)); done; echo $i"]
