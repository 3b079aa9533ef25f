"""Takes one measurement: of a command, natively or under upager, or of the device through fio."""

import contextlib
import ctypes
import dataclasses
import json
import os
import re
import resource
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import jobs
from jobs import Word

PAGE_BYTES = 4096
SECTOR_BYTES = 512
PR_SET_CHILD_SUBREAPER = 36
RUN_SECONDS = 900
SAMPLE_SECONDS = 0.05


class BenchError(Exception):
    """A run failed or gave a wrong result, so its time means nothing."""


@dataclasses.dataclass
class Traffic:
    """A block device's counters, which take in every user of the device."""

    read_requests: int = 0
    pages_read: int = 0
    write_requests: int = 0
    pages_written: int = 0

    @staticmethod
    def of(device: int) -> "Traffic":
        path = Path(f"/sys/dev/block/{os.major(device)}:{os.minor(device)}/stat")
        if not path.exists():  # Overlays and btrfs have no one device.
            return Traffic()
        fields = [int(field) for field in path.read_text().split()]
        sectors = PAGE_BYTES // SECTOR_BYTES
        return Traffic(fields[0], fields[2] // sectors, fields[4], fields[6] // sectors)

    def since(self, earlier: "Traffic") -> "Traffic":
        pairs = zip(dataclasses.astuple(self), dataclasses.astuple(earlier))
        return Traffic(*(now - then for now, then in pairs))


@dataclasses.dataclass
class Run:
    command: Sequence[Word]
    seconds: float
    cpu_seconds: float
    output: str
    pages_read: int  # By the kernel's account of the whole process tree.
    pages_written: int
    device: Traffic
    stats: dict[str, Any]

    @property
    def access_seconds(self) -> float:
        """The workload's own time for its second phase."""
        return float(re.findall(r"access ([\d.]+) s", self.output)[0])


def checked(result: jobs.Result, command: Sequence[Word]) -> jobs.Result:
    if result.status != 0:
        raise BenchError(f"{' '.join(map(str, command))} failed with {result}")
    return result


def run_to_the_end(command: Sequence[Word], sample_seconds: float) -> jobs.Result:
    """Also waits for whatever outlives the command's first process."""
    with jobs.Job(command, sample_seconds=sample_seconds) as job:
        result = checked(job.wait(RUN_SECONDS), command)
        job.leftovers(seconds=10)
    with contextlib.suppress(ChildProcessError):
        while True:
            os.wait()
    return result


def peak_bytes(run: Run) -> int:
    """Makes the run once more. A timed run is not watched, since each sample walks its page
    tables, which would slow it and not its yardstick."""
    return run_to_the_end(run.command, SAMPLE_SECONDS).peak_bytes


class Bench:
    """Measures with `folder` as the place of swap files and inputs."""

    def __init__(
        self, folder: Path, options: Sequence[str] = (), cgroup: Path | None = None
    ) -> None:
        self.folder = folder
        self.cgroup = cgroup  # Where kernel swap may be timed.
        self.options = options
        self.paged_runs: list[Run] = []
        # A daemon that outlives its wrapper then becomes our child, and its usage is added to ours.
        ctypes.CDLL(None).prctl(PR_SET_CHILD_SUBREAPER, 1, 0, 0, 0)

    def native(self, command: Sequence[Word]) -> Run:
        device = self.folder.stat().st_dev
        traffic, before = Traffic.of(device), resource.getrusage(resource.RUSAGE_CHILDREN)
        result = run_to_the_end(command, sample_seconds=RUN_SECONDS)
        after = resource.getrusage(resource.RUSAGE_CHILDREN)
        return Run(
            command=command,
            seconds=result.seconds,
            cpu_seconds=after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime,
            output=result.stdout,
            pages_read=(after.ru_inblock - before.ru_inblock) * SECTOR_BYTES // PAGE_BYTES,
            pages_written=(after.ru_oublock - before.ru_oublock) * SECTOR_BYTES // PAGE_BYTES,
            device=Traffic.of(device).since(traffic),
            stats={},
        )

    def paged(self, command: Sequence[Word], limit_mib: int, *options: str) -> Run:
        stats = self.folder / "stats.json"
        wrapper: list[Word] = [jobs.UPAGER, "run", "--quiet", "--limit", f"{limit_mib}M"]
        wrapper += ["--swap-dir", self.folder, "--stats", stats, *self.options, *options, "--"]
        run = self.native([*wrapper, *command])
        run.stats = json.loads(stats.read_text())
        self.paged_runs.append(run)
        return run

    def bare_fault_us(self, from_disk: bool) -> float:
        """A scattered fault under a pager that keeps no tables and compresses nothing."""
        command = [jobs.BUILD / "bench/bare_fault", *([self.folder] if from_disk else [])]
        return float(checked(jobs.run(command, sample_seconds=RUN_SECONDS), command).stdout)

    def _fio_seconds(self, *settings: str) -> float:
        command = ["fio", "--name=device", "--filename=device.dat", "--size=512M", "--direct=1"]
        command += ["--output-format=json", *settings]
        report = checked(jobs.run(command, cwd=self.folder, sample_seconds=RUN_SECONDS), command)
        job = json.loads(report.stdout)["jobs"][0]
        return float(job["read"]["runtime"] + job["write"]["runtime"]) / 1000

    def _stream_seconds(self, direction: str) -> float:
        return self._fio_seconds(f"--rw={direction}", "--bs=1M", "--iodepth=4", "--ioengine=libaio")

    def _write_new_file_seconds(self) -> float:
        (self.folder / "device.dat").unlink(missing_ok=True)
        return self._stream_seconds("write")

    def device_stream_seconds(self) -> float:
        """The time to write 512 MiB to a new file and read it twice."""
        return self._write_new_file_seconds() + sum(self._stream_seconds("read") for _ in range(2))

    def device_random_seconds(self, reads: int) -> float:
        """The time for random 4 KiB reads, one at a time, of a file just written."""
        self._write_new_file_seconds()
        return self._fio_seconds(
            "--rw=randread", "--bs=4k", "--ioengine=psync", f"--number_ios={reads}"
        )
