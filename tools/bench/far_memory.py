"""Measures --swap-url against a redis-server on loopback, with redis-benchmark as yardstick."""

import argparse
import csv
import multiprocessing
import os
import platform
import shlex
import statistics
import sys
import tempfile
from pathlib import Path

import jobs
from bench import number
from jobs import MIB, WORKLOAD, Word
from measure import PAGE_BYTES, RUN_SECONDS, Bench, BenchError, Run, checked
from rows import Goal
from servers import Server

VALUE_BYTES = PAGE_BYTES + 16  # A block and its tag.
DATA_MIB, LIMIT_MIB, PASSES = 512, 128, 2
DELAYS_US = (0, 200, 1000, 5000)
FIGURES = "{:<13}{:<36}{:>9}{:>20}{:>10}  {}"


def output_of(*command: Word) -> str:
    return checked(jobs.run(command, sample_seconds=RUN_SECONDS), command).stdout


class FarBench:
    def __init__(self, bench: Bench, server: Server) -> None:
        self.bench = bench
        self.server = server

    def tool_rates(self, *options: Word) -> tuple[float, float]:
        """Requests a second for SET and for GET, with values of a block's size."""
        target: list[Word] = ["-h", "127.0.0.1", "-p", self.server.port, "-d", VALUE_BYTES]
        table = output_of("redis-benchmark", *target, "-t", "set,get", "--csv", *options)
        self.server.call("FLUSHALL")
        rates = {row["test"]: float(row["rps"]) for row in csv.DictReader(table.splitlines())}
        return rates["SET"], rates["GET"]

    def paged(self, pattern: str, accesses: int, delay_us: int) -> tuple[Run, float, float]:
        """Also gives the values that the server says it has sent and received."""
        command: list[Word] = [WORKLOAD, pattern, "random", DATA_MIB, accesses]
        options = ["--swap-url", self.server.url, "--emulate-device", f"{delay_us},{delay_us}"]
        before = self.server.traffic()
        run = self.bench.paged(command, LIMIT_MIB, *options)
        sent, received = (now - then for now, then in zip(self.server.traffic(), before))
        return run, sent / VALUE_BYTES, received / VALUE_BYTES

    def fault_us(self, accesses: int = 50_000, delay_us: int = 0) -> float:
        run, reads, _ = self.paged("uniform", accesses, delay_us)
        return run.access_seconds * 1e6 / min(reads, float(run.stats["major_faults"]))

    def scattered(self) -> dict[str, float]:
        bare_us = self.bench.bare_fault_us(from_disk=False)
        trip_us = 1e6 / self.tool_rates("-c", 1, "-n", 30_000)[1]
        fault_us = self.fault_us()
        return {
            "fault / (bare + 1.5 round trips)": fault_us / (bare_us + 1.5 * trip_us),
            "fault, us": fault_us,
            "bare fault, us": bare_us,
            "round trip, us": trip_us,
        }

    def stream(self) -> dict[str, float]:
        """The tool has its default of 50 connections; its rates are weighted by the job's mix."""
        set_rate, get_rate = self.tool_rates("-n", 100_000)
        run, reads, writes = self.paged("seq", PASSES, 0)
        tool_seconds = writes / set_rate + reads / get_rate
        moved_mib = (reads + writes) * VALUE_BYTES / MIB
        return {
            "rate / redis-benchmark's": tool_seconds / run.seconds,
            "rate, MiB/s": moved_mib / run.seconds,
            "redis-benchmark, MiB/s": moved_mib / tool_seconds,
        }

    def print_delays(self) -> None:
        print(f"\n{'delay us':>10}{'fault us':>12}{'stream MiB/s':>16}")
        for delay_us in DELAYS_US:
            run, reads, writes = self.paged("seq", PASSES, delay_us)
            rate = (reads + writes) * VALUE_BYTES / MIB / run.seconds
            fault_us = self.fault_us(2000, delay_us)
            print(f"{delay_us:>10,}{number(fault_us):>12}{number(rate):>16}")


def print_row(name: str, goal: Goal, rounds: list[dict[str, float]]) -> None:
    for measure in rounds[0]:
        samples = [figures[measure] for figures in rounds]
        median = statistics.median(samples)
        spread = f"{number(min(samples))} to {number(max(samples))}"
        target = verdict = ""
        if measure == goal.measure:
            target = f"{'>=' if goal.at_least else '<='} {number(goal.value)}"
            verdict = "met" if goal.met_by(median) else "MISSED"
        print(FIGURES.format(name, measure, number(median), spread, target, verdict).rstrip())


def measure(far: FarBench, repeats: int) -> None:
    print(
        f"Linux {platform.release()}, {os.cpu_count()} cores, load {os.getloadavg()[0]:.1f}, "
        f"Redis {far.server.info()['redis_version']}"
    )
    print(FIGURES.format("row", "measure", "median", f"range of {repeats}", "goal", "").rstrip())
    for name, goal, take in (
        ("far-uniform", Goal("fault / (bare + 1.5 round trips)", 1), far.scattered),
        ("far-seq", Goal("rate / redis-benchmark's", 0.5, at_least=True), far.stream),
    ):
        print_row(name, goal, [take() for _ in range(repeats)])
    far.print_delays()


def measure_or_exit(folder: Path, server: Server, arguments: argparse.Namespace) -> None:
    try:
        bench = Bench(folder, shlex.split(arguments.options))
        measure(FarBench(bench, server), arguments.repeats)
    except (BenchError, OSError) as error:
        sys.exit(f"upager: {error}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--options", default="", help="for `upager run`, to try a setting out")
    arguments = parser.parse_args()
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    with tempfile.TemporaryDirectory(prefix="upager-bench-") as folder:
        try:
            server = Server(Path(folder))
        except OSError as error:
            sys.exit(f"upager: {error}")
        try:
            # A Bench waits for every child of its process, so the server must not be one of them.
            child = multiprocessing.get_context("fork").Process(
                target=measure_or_exit, args=(Path(folder), server, arguments)
            )
            child.start()
            child.join()
        finally:
            server.kill()
    sys.exit(child.exitcode)


if __name__ == "__main__":
    main()
