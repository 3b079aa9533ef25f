"""Runs a command with all that it starts, and measures it by the kernel's counters."""

from __future__ import annotations

import contextlib
import dataclasses
import os
import signal
import subprocess
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import IO, Any, TypeVar

import processes

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("TEST_BUILD", "build")
UPAGER = BUILD / "bin/upager"
WORKLOAD = BUILD / "bench/workload"
PYTHON = "/usr/bin/python3"  # The one on PATH may be a wrapper script.
MIB = 1 << 20

SANITIZED = BUILD.name in ("asan", "tsan")
# Stretches every time-out, for emulators and sanitizers.
SLOWNESS = float(os.environ.get("TEST_SLOWNESS", 3 if SANITIZED else 1))

SUSTAINED_SECONDS = 0.1 * SLOWNESS
# The first and the longest pause between samples. A slow build is sampled less often, but not at
# first, since its job may be short.
USUAL_PAUSES = 0.02, 0.02 * max(SLOWNESS, 1)
SUSTAINED_SAMPLES = 3

Word = str | int | Path
T = TypeVar("T")


def wait_until(condition: Callable[[], T], what: str, seconds: float = 20) -> T:
    """Polls until `condition` gives something true, and returns that."""
    deadline = time.monotonic() + seconds * SLOWNESS
    while not (value := condition()):
        if time.monotonic() > deadline:
            raise AssertionError(f"waited {seconds * SLOWNESS:g} s in vain for {what}")
        time.sleep(0.005)
    return value


@dataclasses.dataclass
class Result:
    status: int  # Negative for a signal.
    stdout: str
    stderr: str
    seconds: float
    peak_bytes: int  # The largest sample of Pss_Anon + Pss_Shmem over the whole tree.
    peak_detail: str  # That sample, process by process.
    sustained_bytes: int  # The most that every sample showed for SUSTAINED_SECONDS on end.
    sustained_detail: str
    read_bytes: int  # From and to the device, by the daemons' /proc/PID/io when last sampled.
    written_bytes: int
    stats: dict[str, Any] = dataclasses.field(default_factory=dict)

    def __str__(self) -> str:
        return f"status {self.status}\nstdout: {self.stdout[-1500:]}\nstderr: {self.stderr[-3000:]}"


class Job:
    """A command running in the background, with everything that it starts.

    `stdin` is the text to read, or a descriptor, or subprocess.PIPE for `job.process.stdin`.
    `env` adds to the environment. Other keywords go to subprocess.Popen.
    """

    def __init__(
        self,
        command: Iterable[Word],
        *,
        stdin: str | bytes | int = "",
        env: Mapping[str, Word] | None = None,
        user: int | None = None,
        sample_seconds: float | None = None,
        **popen: Any,
    ) -> None:
        self.command = [str(word) for word in command]
        self._mark = processes.new_mark()
        self._marks: dict[int, int] = {}
        self._peak = self._sustained = (0, "")
        self._recent: list[tuple[float, int, str]] = []
        self._io: dict[int, dict[str, int]] = {}
        self._files = contextlib.ExitStack()
        self._stdout, self._stderr = self._scratch(""), self._scratch("")

        inherited = {k: v for k, v in os.environ.items() if not k.startswith(("UPAGER_", "MAKE"))}
        inherited |= {k: v for k, v in os.environ.items() if k == "UPAGER_MECHANISM"}
        settings: dict[str, Any] = {
            "stdin": stdin if isinstance(stdin, int) else self._scratch(stdin),
            "stdout": self._stdout,
            "stderr": self._stderr,
            "env": inherited | {key: str(value) for key, value in (env or {}).items()},
            "start_new_session": True,
        }
        if user is not None:
            settings |= {"user": user, "group": user, "extra_groups": [], "cwd": "/"}
        self._started = self._ended = time.monotonic()
        self.process = subprocess.Popen(
            processes.marked(self._mark, self.command), **(settings | popen)
        )
        self.pid = self.process.pid

        self._closed = threading.Event()
        self._waiter = threading.Thread(target=self._await_exit, daemon=True)
        pauses = (sample_seconds, sample_seconds) if sample_seconds else USUAL_PAUSES
        self._sampler = threading.Thread(target=self._watch, args=pauses, daemon=True)
        self._waiter.start()
        self._sampler.start()

    def __enter__(self) -> Job:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _scratch(self, content: str | bytes) -> IO[bytes]:
        file = self._files.enter_context(tempfile.TemporaryFile())
        os.pwrite(file.fileno(), os.fsencode(content), 0)
        return file

    def _await_exit(self) -> None:
        self.process.wait()
        self._ended = time.monotonic()

    def _watch(self, pause: float, longest_pause: float) -> None:
        while not self._closed.wait(pause):
            self.sample(self._peak[0])
            pause = min(2 * pause, longest_pause)

    def sample(self, known_peak: int = 0) -> int:
        """Reads the counters now, and returns the tree's memory in bytes."""
        memory = processes.memory_bytes(self.pids(), known_peak)
        names = {pid: processes.name(pid) for pid in memory}
        for pid in memory:
            if names[pid] == "upager-daemon" and (io := processes.read(pid, "io")):
                self._io[pid] = processes.numbers(io)
        detail = ", ".join(f"{names[pid]} {size / MIB:.1f}" for pid, size in memory.items())
        if sum(memory.values()) > self._peak[0]:
            self._peak = (sum(memory.values()), detail)
        self._note_level(sum(memory.values()), detail)
        return sum(memory.values())

    def _note_level(self, size: int, detail: str) -> None:
        now = time.monotonic()
        recent = [*self._recent, (now, size, detail)]
        while len(recent) > SUSTAINED_SAMPLES and now - recent[1][0] >= SUSTAINED_SECONDS:
            del recent[0]
        if len(recent) >= SUSTAINED_SAMPLES and now - recent[0][0] >= SUSTAINED_SECONDS:
            self._sustained = max(self._sustained, min(sample[1:] for sample in recent))
        self._recent = recent

    def io_bytes(self) -> tuple[int, int]:
        """What the daemons have read from and written to the device, up to now."""
        self.sample()
        counters = list(self._io.values())
        return sum(c["read_bytes"] for c in counters), sum(c["write_bytes"] for c in counters)

    def pids(self, name: str | None = None) -> list[int]:
        """The job's living processes, orphans included, or those of them with this name."""
        # One may fork and exit between the listing and the look, so an empty job is listed again.
        ours = self._list() or self._list()
        return [pid for pid in ours if name in (None, processes.name(pid))]

    def _list(self) -> list[int]:
        known = self._marks | ({self.pid: self._mark} if self.process.returncode is None else {})
        marks = {p: known[p] if p in known else processes.mark_of(p) for p in processes.all_pids()}
        self._marks = marks
        return [pid for pid, mark in marks.items() if mark == self._mark and processes.alive(pid)]

    def find(self, name: str) -> int:
        """Waits for a process of this name, such as "upager-daemon"."""
        return wait_until(lambda: self.pids(name), f"a process named {name}")[0]

    @staticmethod
    def _text(file: IO[bytes]) -> str:
        return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0).decode(errors="replace")

    def stdout(self) -> str:
        return self._text(self._stdout)

    def stderr(self) -> str:
        return self._text(self._stderr)

    def wait_for_output(self, text: str, seconds: float = 60) -> None:
        wait_until(lambda: text in self.stdout() or not self.pids(), repr(text), seconds)
        if text not in self.stdout():
            raise AssertionError(f"the job ended without printing {text!r}\n{self.wait()}")

    def wait(self, seconds: float = 90) -> Result:
        """Waits for the first process. A time-out is a failure."""
        self._waiter.join(seconds * SLOWNESS)
        if self._waiter.is_alive():
            raise AssertionError(
                f"still running after {seconds * SLOWNESS:g} s: {self.command}\n"
                f"{self._where()}\nstdout: {self.stdout()[-1500:]}\nstderr: {self.stderr()[-3000:]}"
            )
        read, written = self.io_bytes()
        return Result(
            self.process.returncode,
            self.stdout(),
            self.stderr(),
            self._ended - self._started,
            *self._peak,
            *self._sustained,
            read,
            written,
        )

    def _where(self) -> str:
        """Where each thread sleeps: the first thing to know about a hang."""
        return "\n".join(
            f"  {pid}/{thread} {processes.name(thread)} {processes.state(thread)} "
            + processes.read(thread, "wchan")
            for pid in self.pids()
            for thread in processes.threads(pid)
        )

    def sockets(self) -> list[str]:
        """The job's socket names, which hold the first process's id."""
        rows = Path("/proc/net/unix").read_text(errors="replace").split()
        return sorted({row for row in rows if row.startswith(f"@upager/{self.pid}/")})

    def leftovers(self, seconds: float = 1) -> list[str]:
        """The processes and sockets that remain after a grace period."""
        deadline = time.monotonic() + seconds * max(SLOWNESS, 1)
        while (self.pids() or self.sockets()) and time.monotonic() < deadline:
            time.sleep(0.005)
        return self._where().splitlines() + self.sockets()

    def close(self) -> None:
        """Kills what is left of the job."""
        self._closed.set()
        self._sampler.join()

        def kill_all() -> bool:
            pids = self.pids()
            for pid in pids:
                processes.send(pid, signal.SIGKILL)
            return not pids

        wait_until(kill_all, "killed processes to go")
        self._waiter.join()
        for pipe in (self.process.stdin, self.process.stdout, self.process.stderr):
            if pipe:
                with contextlib.suppress(BrokenPipeError):
                    pipe.close()
        self._files.close()


def run(command: Iterable[Word], *, timeout: float = 90, **settings: Any) -> Result:
    """Runs any command to its end. Keywords are those of Job."""
    with Job(command, **settings) as job:
        return job.wait(timeout)
