"""The benchmark's rows: what each runs, what it is compared with, and its goals."""

import dataclasses
import math
from collections.abc import Callable
from pathlib import Path

import inputs
import kernel_swap
import model
import programs
from jobs import MIB, WORKLOAD, Word
from measure import PAGE_BYTES, Bench, BenchError, Run

Command = list[Word]
# A comparison gives one value for each of its row's goals, or NaN where it lacks a yardstick, and
# the yardstick's seconds.
Comparison = Callable[[Bench, Command, int], tuple[list[float], float]]


@dataclasses.dataclass(frozen=True)
class Goal:
    measure: str
    value: float  # Infinite for a figure that is only reported.
    at_least: bool = False
    mean: float | None = None  # The goal for the geometric mean of all rows with this measure.
    needs: str = ""  # Where its yardstick comes from, if that can be missing.

    def met_by(self, value: float) -> bool:
        return value >= self.value if self.at_least else value <= self.value


@dataclasses.dataclass
class Row:
    name: str
    command: Callable[[Path], Command]  # Takes the folder for its inputs.
    limit_mib: int
    compare: Comparison  # Its last paged run is the one that the row is about.
    goals: list[Goal]
    under_kernel_swap: bool = True  # Whether counting it there says anything new.


def workload(arguments: str) -> Callable[[Path], Command]:
    return lambda _: [WORKLOAD, *arguments.split()]


def against_streams(bench: Bench, command: Command, limit: int) -> tuple[list[float], float]:
    slower = max(bench.device_stream_seconds(), bench.native(command).seconds)
    return [bench.paged(command, limit).seconds / slower], slower


def fault_us(run: Run) -> float:
    return run.access_seconds * 1e6 / float(run.stats["major_faults"])


def against_random_reads(bench: Bench, command: Command, limit: int) -> tuple[list[float], float]:
    # Three quarters of the 50,000 accesses must miss.
    device = bench.device_random_seconds(37_500)
    bare_us = bench.bare_fault_us(from_disk=True)
    run = bench.paged(command, limit)
    return [run.access_seconds / device, fault_us(run) / bare_us], device


def against_bare_pool(bench: Bench, command: Command, limit: int) -> tuple[list[float], float]:
    bare_us = bench.bare_fault_us(from_disk=False)
    return [fault_us(bench.paged(command, limit, "--swap-max", "0")) / bare_us], 0


def against_fifo(bench: Bench, command: Command, limit: int) -> tuple[list[float], float]:
    fifo = bench.paged(command, limit, "--policy", "fifo").seconds
    run = bench.paged(command, limit)
    return [run.pages_read, run.seconds / fifo], fifo


def count_reads(bench: Bench, command: Command, limit: int) -> tuple[list[float], float]:
    run = bench.paged(command, limit)
    if not run.device.read_requests:
        raise BenchError(
            f"the kernel counts no read requests for the device of {bench.folder}, as on an "
            "overlay or btrfs; give --directory a folder on ext4 or XFS"
        )
    return [run.pages_read, run.device.read_requests], 0


def native_then_paged(
    bench: Bench, command: Command, limit: int, *options: str
) -> tuple[float, float]:
    """Returns both times. A job can be an eighth quicker after a native run than after a paged
    one, so paged runs that are compared with each other each get a native run of their own."""
    native = bench.native(command)
    paged = bench.paged(command, limit, *options)
    if paged.output != native.output:
        raise BenchError(f"natively the output is {native.output!r}, paged {paged.output!r}")
    return native.seconds, paged.seconds


def against_native(
    bench: Bench, command: Command, limit: int, *options: str
) -> tuple[list[float], float]:
    native, paged = native_then_paged(bench, command, limit, *options)
    return [paged / native], native


def user_against_native(bench: Bench, command: Command, limit: int) -> tuple[list[float], float]:
    bench.native(command)  # The first run would fill the kernel's caches for the second.
    return against_native(bench, command, limit, "--mechanism", "user")


def against_kernel_swap(row: str) -> Comparison:
    def compare(bench: Bench, command: Command, limit: int) -> tuple[list[float], float]:
        swap = model.counted(row, limit)
        extra = model.swap_seconds(swap, model.major_fault_seconds(bench.folder)) if swap else None
        bench.native(command)  # The model is of a job whose files are cached.
        (ratio,), native = against_native(bench, command, limit)
        modelled = math.nan if extra is None else native + extra
        timed = kernel_swap.seconds(bench.cgroup, command, limit) if bench.cgroup else math.nan
        figures = [ratio, ratio * native / modelled, ratio * native / timed]
        return figures, next(time for time in (timed, modelled, native) if not math.isnan(time))

    return compare


def against_kernel_mechanism(mechanism: str) -> Comparison:
    def compare(bench: Bench, command: Command, limit: int) -> tuple[list[float], float]:
        _, kernel = native_then_paged(bench, command, limit, "--mechanism", "kernel")
        _, other = native_then_paged(bench, command, limit, "--mechanism", mechanism)
        return [other / kernel], kernel

    return compare


def against_other_settings(bench: Bench, command: Command, limit: int) -> tuple[list[float], float]:
    _, fifo = native_then_paged(bench, command, limit, "--policy", "fifo")
    _, raw = native_then_paged(bench, command, limit, "--compress", "none")
    _, default = native_then_paged(bench, command, limit)
    return [default / fifo, default / raw], min(fifo, raw)


def against_a_tenth(bench: Bench, command: Command, limit: int) -> tuple[list[float], float]:
    program, pattern, data, mib, passes = command
    small = bench.paged([program, pattern, data, int(str(mib)) // 10, passes], limit).seconds
    large = bench.paged(command, limit)
    pages = int(str(mib)) * MIB // PAGE_BYTES
    return [large.seconds / 10 / small, large.stats["peak_table_bytes"] / pages], small


def against_one_thread(bench: Bench, command: Command, limit: int) -> tuple[list[float], float]:
    runs = bench.paged(command[:-1], limit), bench.paged(command, limit)
    one, many = (run.stats["major_faults"] / run.access_seconds for run in runs)
    return [many / one], runs[0].seconds


def slowdown(most: float) -> list[Goal]:
    return [Goal("time / native", most)]


# Each has about half the memory that it takes alone.
REAL_JOBS: dict[str, tuple[Callable[[Path], Command], int]] = {
    "compile": (programs.compile_templates, 170),
    "json": (programs.python_json, 160),
    "pandas": (programs.pandas_merge, 400),
    "node": (programs.node_objects, 140),
    "index": (programs.sqlite_index, 90),
    "image": (programs.image_filters, 120),
    "zstd": (programs.zstd_long, 64),
    "sort": (lambda at: inputs.sort_lines(at, 1_500_000), 100),
}
SWAP_GOALS = [
    Goal("time / native", math.inf),
    Goal("time / modelled swap", 2, mean=1, needs="the counts of `make bench-guest`"),
    Goal("time / timed swap", 2, mean=1, needs="swap, and a CGROUP to use"),
]
BARE_GOAL = Goal("fault / bare pager's", 1.15)
DEFAULT_GOALS = [Goal("time / fifo", 1.1), Goal("time / uncompressed", 1.1)]
MECHANISM_GOALS = {
    "user": Goal("user / kernel", 1.15),
    "protect": Goal("protect / kernel", math.inf, mean=1.4),
}
# Jobs that fit, with the most that `user` may slow them down.
FITTING_JOBS: dict[str, tuple[Callable[[Path], Command], float]] = {
    "fits": (lambda _: inputs.python_buffer(400), 1.05),
    "find": (programs.list_files, 1.15),
    "dd": (programs.small_copies, 1.15),
    "shell": (lambda _: inputs.shell_loop(500), 1.5),
}

ROWS = [
    *(
        Row(name, command, limit, against_kernel_swap(name), SWAP_GOALS)
        for name, (command, limit) in REAL_JOBS.items()
    ),
    Row(
        "seq-random",
        workload("seq random 512 2"),
        128,
        against_streams,
        [Goal("time / native or device", 1.5)],
    ),
    Row(
        "seq-text",
        workload("seq text 512 2"),
        128,
        against_streams,
        [Goal("time / native or device", 1.5)],
    ),
    Row(
        "uniform",
        workload("uniform random 512 50000"),
        128,
        against_random_reads,
        [Goal("access time / device", 1.25), BARE_GOAL],
    ),
    Row("pooled", workload("uniform text 192 200000"), 128, against_bare_pool, [BARE_GOAL], False),
    Row(
        "zipf",
        workload("zipf random 512 600000"),
        128,
        against_fifo,
        [Goal("pages read", 113_000), Goal("time / fifo", 1)],
    ),
    Row(
        "loop",
        workload("loop random 512 2000000"),
        128,
        count_reads,
        [Goal("pages read", 260_000), Goal("read requests", 10_000)],
    ),
    Row("python", lambda _: inputs.python_buffer(400), 64, against_native, slowdown(1.3)),
    Row("sqlite", lambda _: inputs.sqlite_table(1_000_000), 32, against_native, slowdown(3)),
    Row("fits", lambda _: inputs.python_buffer(400), 1024, against_native, slowdown(1.05), False),
    Row("shell", lambda _: inputs.shell_loop(500), 128, against_native, slowdown(1.5), False),
    Row(
        "large",
        workload("seq random 5120 2"),
        128,
        against_a_tenth,
        [Goal("time a page / at 512M", 1.2), Goal("table bytes a page", 40)],
        False,
    ),
    Row(
        "threads",
        workload("uniform random 512 100000 4"),
        128,
        against_one_thread,
        [Goal("fault rate / 1 thread", 2, at_least=True)],
        False,
    ),
    *(
        Row(f"default-{name}", *job, against_other_settings, DEFAULT_GOALS, False)
        for name, job in REAL_JOBS.items()
    ),
    *(
        Row(f"user-{name}", command, 1024, user_against_native, slowdown(most), False)
        for name, (command, most) in FITTING_JOBS.items()
    ),
    *(
        Row(f"{way}-{name}", *REAL_JOBS[name], against_kernel_mechanism(way), [goal], False)
        for way, goal in MECHANISM_GOALS.items()
        for name in REAL_JOBS
    ),
]
