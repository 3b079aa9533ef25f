"""Runs commands in a memory cgroup, with or without kernel swap.

Only in the emulated guest does it set up swap and cgroups. Elsewhere it must be offered a cgroup.
"""

import itertools
import os
import subprocess
from collections.abc import Sequence
from pathlib import Path

import jobs
import processes
from jobs import Word
from measure import RUN_SECONDS, BenchError, Traffic, checked

CGROUPS = Path("/sys/fs/cgroup")
SPARE_DISK = "/dev/vdb"

_serial = itertools.count()


def in_guest() -> bool:
    """tools/guest/boot puts this word on the kernel's command line."""
    return "upager_guest" in Path("/proc/cmdline").read_text().split()


def _require_guest() -> None:
    if not in_guest():
        raise BenchError("this changes swap and cgroups, so it runs only under `make bench-guest`")


def enable() -> None:
    _require_guest()
    for command in ("mkswap", "swapon"):
        subprocess.run([command, SPARE_DISK], check=True, stdout=subprocess.DEVNULL)


def new_cgroup(limit_mib: int) -> Path:
    _require_guest()
    (CGROUPS / "cgroup.subtree_control").write_text("+memory")
    return _make_child(CGROUPS, limit_mib)


def _make_child(parent: Path, limit_mib: int) -> Path:
    cgroup = parent / f"job-{os.getpid()}-{next(_serial)}"
    cgroup.mkdir()
    (cgroup / "memory.max").write_text(f"{limit_mib}M")
    return cgroup


def inside(cgroup: Path, command: Sequence[Word]) -> list[Word]:
    return ["sh", "-c", 'echo $$ >"$0" && exec "$@"', cgroup / "cgroup.procs", *command]


def count(command: Sequence[Word], limit_mib: int) -> Traffic:
    """The swap disk's traffic while the command runs under memory.max."""
    # Files that are cached already are not charged to the job's cgroup.
    checked(jobs.run(command, timeout=RUN_SECONDS, sample_seconds=RUN_SECONDS), command)
    disk = os.stat(SPARE_DISK).st_rdev
    before = Traffic.of(disk)
    confined = inside(new_cgroup(limit_mib), command)
    checked(jobs.run(confined, timeout=RUN_SECONDS, sample_seconds=RUN_SECONDS), command)
    return Traffic.of(disk).since(before)


def check_offer(parent: Path) -> None:
    """Refuses a cgroup in whose children kernel swap cannot be timed."""
    controllers = parent / "cgroup.subtree_control"
    if not controllers.exists() or not os.access(parent, os.W_OK):
        raise BenchError(f"{parent} is no version 2 cgroup that you may write to; give another")
    if "memory" not in controllers.read_text().split():
        raise BenchError(f"{parent} cannot limit its children; write +memory to {controllers}")
    if len(Path("/proc/swaps").read_text().splitlines()) < 2:
        raise BenchError("this machine has no swap to time; turn some on, or give no cgroup")


def seconds(parent: Path, command: Sequence[Word], limit_mib: int) -> float:
    """The command's time under memory.max, in a child of a cgroup that its owner has offered."""
    cgroup = _make_child(parent, limit_mib)
    try:
        confined = inside(cgroup, command)
        result = jobs.run(confined, timeout=RUN_SECONDS, sample_seconds=RUN_SECONDS)
        checked(result, confined)
        if not processes.numbers((cgroup / "memory.events").read_text())["max"]:
            raise BenchError(f"the job never reached its limit in {cgroup}, so nothing was swapped")
        return result.seconds
    finally:
        cgroup.rmdir()
