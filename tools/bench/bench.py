"""Runs each row beside its yardstick, several times over, and prints medians against the goals."""

import argparse
import fnmatch
import math
import os
import platform
import shlex
import statistics
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path

import kernel_swap
from jobs import MIB
from measure import Bench, BenchError, Run, peak_bytes
from rows import ROWS, Goal, Row

NAME = "{:<17}"
FIGURES = NAME + "{:<25}{:>9}{:>20}{:>12}  {}"
COSTS: dict[str, Callable[[Run], float]] = {
    "seconds": lambda run: run.seconds,
    "CPU s": lambda run: run.cpu_seconds,
    "pages read": lambda run: run.pages_read,
    "written": lambda run: run.pages_written,
    "dev reads": lambda run: run.device.read_requests,
    "dev writes": lambda run: run.device.write_requests,
}
OWN_COUNTS = ["major", "pool", "soft", "write", "zero"]

Medians = dict[Goal, list[float]]


def number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 or value == 0 else f"{value:.2f}"


def columns(name: str, cells: list[str]) -> str:
    return NAME.format(name) + "".join(f"{cell:>12}" for cell in cells)


def print_figure(name: str, goal: Goal, value: float, samples: Sequence[float]) -> None:
    spread = f"{number(min(samples))} to {number(max(samples))}"
    target = verdict = ""
    if math.isfinite(goal.value):
        target = f"{'>=' if goal.at_least else '<='} {number(goal.value)}"
        verdict = "met" if goal.met_by(value) else "MISSED"
    print(FIGURES.format(name, goal.measure, number(value), spread, target, verdict).rstrip())


def print_means(medians: Medians) -> None:
    for goal, values in medians.items():
        if goal.mean is not None:
            mean = statistics.geometric_mean(values)
            print_figure(f"mean of {len(values)}", Goal(goal.measure, goal.mean), mean, values)


def measure_row(bench: Bench, row: Row, repeats: int, medians: Medians) -> tuple[str, str]:
    """Prints the row's figures, adds them to `medians`, and returns its two lines of counts."""
    command = row.command(bench.folder)
    os.sync()  # Or writing the inputs out would be timed.
    rounds, yardsticks, runs = [], [], []
    for _ in range(repeats):
        values, yardstick = row.compare(bench, command, row.limit_mib)
        rounds.append(values)
        yardsticks.append(yardstick)
        runs.append(bench.paged_runs[-1])

    for goal, samples in zip(row.goals, zip(*rounds)):
        if math.isnan(samples[0]):
            print(f"{NAME.format(row.name)}{goal.measure}: skipped, since it needs {goal.needs}")
            continue
        medians.setdefault(goal, []).append(statistics.median(samples))
        print_figure(row.name, goal, medians[goal][-1], samples)

    peak = f"{peak_bytes(runs[-1]) / MIB:.0f}/{row.limit_mib}"
    costs = [statistics.median(yardsticks)]
    costs += [statistics.median(map(cost, runs)) for cost in COSTS.values()]
    keys = [f"{kind}_faults" for kind in OWN_COUNTS] + ["read_requests", "write_requests"]
    own = [f"{statistics.median(run.stats[key] for run in runs):,.0f}" for key in keys]
    return columns(row.name, [peak, *map(number, costs)]), columns(row.name, own)


def measure_rows(bench: Bench, rows: list[Row], repeats: int) -> None:
    print(f"Linux {platform.release()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}")
    print(FIGURES.format("row", "measure", "median", f"range of {repeats}", "goal", ""))
    medians: Medians = {}
    kernel_lines, own_lines = zip(*[measure_row(bench, row, repeats, medians) for row in rows])
    print_means(medians)
    print("\nBy the kernel's counters (the device's requests include other users'):")
    print(columns("row", ["peak/limit", "yardstick s", *COSTS]), *kernel_lines, sep="\n")
    print("\nBy upager's own counters (faults by kind, then requests):")
    print(columns("row", [*OWN_COUNTS, "reads", "writes"]), *own_lines, sep="\n")


def count_rows(folder: Path, rows: list[Row]) -> None:
    print(f"Kernel swap with memory.max on Linux {platform.release()}")
    print(columns("row", ["limit MiB", "pages read", "requests", "written", "requests"]))
    kernel_swap.enable()
    for row in rows:
        swap = kernel_swap.count(row.command(folder), row.limit_mib)
        counts = swap.pages_read, swap.read_requests, swap.pages_written, swap.write_requests
        print(columns(row.name, [f"{count:,}" for count in (row.limit_mib, *counts)]))


def main() -> None:
    names = [row.name for row in ROWS]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", help=f"names or patterns of: {', '.join(names)}")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--directory", default="/var/tmp", help="on the device to measure")
    parser.add_argument("--options", default="", help="for `upager run`, to try a setting out")
    parser.add_argument("--mechanism", default=os.environ.get("UPAGER_MECHANISM"))
    parser.add_argument("--cgroup", type=Path, help="of yours, under which to time kernel swap")
    parser.add_argument("--kernel-swap", action="store_true", help="count it; in the guest only")
    arguments = parser.parse_args()
    if unknown := [word for word in arguments.rows if not fnmatch.filter(names, word)]:
        parser.error(f"there is no row {min(unknown)!r}; the rows are {', '.join(names)}")
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    rows = [row for row in ROWS if any(fnmatch.fnmatch(row.name, w) for w in arguments.rows)]
    options = shlex.split(arguments.options)
    if arguments.mechanism:
        options += ["--mechanism", arguments.mechanism]

    try:
        with tempfile.TemporaryDirectory(prefix="upager-bench-", dir=arguments.directory) as folder:
            if arguments.kernel_swap:
                count_rows(Path(folder), rows or [row for row in ROWS if row.under_kernel_swap])
            else:
                if arguments.cgroup:
                    kernel_swap.check_offer(arguments.cgroup)
                bench = Bench(Path(folder), options, arguments.cgroup)
                measure_rows(bench, rows or ROWS, arguments.repeats)
    except (BenchError, OSError) as error:
        sys.exit(f"upager: {error}")


if __name__ == "__main__":
    main()
