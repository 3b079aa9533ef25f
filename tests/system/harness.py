"""What whole-program tests share: ways to start upager, and assertions on how a job went."""

import json
import os
import re
import shutil
import subprocess
import sys
import tempfile
import unittest
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

sys.path.insert(0, str(Path(__file__).resolve().parents[2] / "tools/bench"))

# Tests take these names from here.
import processes
from jobs import BUILD, MIB, PYTHON, ROOT, SANITIZED, SLOWNESS, UPAGER, WORKLOAD
from jobs import Job, Result, Word, run, wait_until

# How far a job may go over its limit: for any length of time, and in a single sample. Growth that
# no hook sees is noticed a few milliseconds late, and a program fills 2 MiB in each of those.
SLACK_BYTES, SLACK_SHARE = 2 * MIB, 0.05
PEAK_SLACK_BYTES = 10 * MIB
PAGER_FAILED = 125
AGENT = "paging-agent"
NOBODY = 65534
CAP_SYS_PTRACE = 19

T = TypeVar("T")


def has_privilege() -> bool:
    """Whether the `kernel` mechanism can work here without a shared daemon."""
    effective = processes.read(os.getpid(), "status").partition("CapEff:")[2].split()[0]
    return bool(int(effective, 16) >> CAP_SYS_PTRACE & 1)


# The one that jobs get here. tests/run.py arranges for that to be TEST_MECHANISM.
MECHANISM = os.environ.get("TEST_MECHANISM") or ("kernel" if has_privilege() else "user")

needs_privilege = unittest.skipUnless(has_privilege(), "this needs root or CAP_SYS_PTRACE")
needs_root = unittest.skipUnless(os.geteuid() == 0, "this needs root")


def needs(*commands: str) -> Callable[[Any], Any]:
    """Skips a test or a class unless these commands are installed."""
    missing = [command for command in commands if not shutil.which(command)]
    return unittest.skipIf(missing, f"not installed: {', '.join(missing)}")


def not_under(mechanism: str, reason: str) -> Callable[[Any], Any]:
    return unittest.skipIf(MECHANISM == mechanism, f"under `{mechanism}`, {reason}")


needs_userfaultfd = not_under("protect", "there is no userfaultfd")


def only_under(mechanism: str, reason: str) -> Callable[[Any], Any]:
    return unittest.skipIf(MECHANISM != mechanism, f"under `{MECHANISM}`, {reason}")


def time_limit(seconds: float) -> Callable[[T], T]:
    """Replaces the runner's time-out for one test."""

    def decorate(test: T) -> T:
        setattr(test, "time_limit_seconds", seconds)
        return test

    return decorate


def program(name: str) -> Path:
    """The executable built from tests/programs/NAME.c."""
    return BUILD / "tests/programs" / name


def system_call_numbers() -> dict[str, int]:
    """The system calls that this machine's headers know."""
    command = ["cc", "-E", "-dM", "-include", "asm/unistd.h", "-x", "c", "/dev/null"]
    macros = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return {name: int(number) for name, number in re.findall(r"__NR_(\w+) (\d+)", macros)}


def upager(*arguments: Word, **settings: Any) -> Result:
    return run([UPAGER, *arguments], **settings)


class TestCase(unittest.TestCase):
    """Gives each test `self.dir`, an empty directory on a disk, and ends the jobs it starts."""

    def setUp(self) -> None:
        self.dir = self.new_directory()
        self.swap_dir = self.new_directory()

    def new_directory(self) -> Path:
        """Any user can write in it, so that tests can change user."""
        path = Path(tempfile.mkdtemp(prefix="upager-test-", dir="/var/tmp"))
        self.addCleanup(shutil.rmtree, path)
        path.chmod(0o1777)
        return path

    def public_build(self, *programs: str) -> Path:
        """Copies bin/, lib/ and these test programs (into bin/) to where any user can run them."""
        copy = self.new_directory()
        copy.chmod(0o755)
        for folder in ("bin", "lib"):
            shutil.copytree(BUILD / folder, copy / folder, symlinks=True)
        for name in programs:
            shutil.copy(program(name), copy / "bin")
        subprocess.run(["chmod", "-R", "a+rX", copy], check=True)
        return copy

    def start(self, command: Iterable[Word], **settings: Any) -> Job:
        job = Job(command, **settings)
        self.addCleanup(job.close)
        return job

    def start_paged(
        self,
        command: Iterable[Word],
        limit_mib: int = 16,
        options: Iterable[Word] = (),
        executable: Path = UPAGER,
        **settings: Any,
    ) -> Job:
        """Starts `command` under `upager run`."""
        standard: list[Word] = ["--limit", f"{limit_mib}M", "--swap-dir", self.swap_dir]
        return self.start([executable, "run", *standard, *options, "--", *command], **settings)

    def finish(self, job: Job, timeout: float = 90) -> Result:
        """Waits for a job, and checks that it leaves nothing behind."""
        result = job.wait(timeout)
        self.assertEqual(job.leftovers(), [], f"left behind\n{result}")
        self.assertEqual(os.listdir(self.swap_dir), [])
        self.assertNotRegex(result.stderr, r"Sanitizer|runtime error:")
        job.close()
        return result

    def run_paged(
        self,
        command: Iterable[Word],
        limit_mib: int = 16,
        options: Iterable[Word] = (),
        timeout: float = 90,
        **settings: Any,
    ) -> Result:
        """Runs `command` under `upager run`, and adds its --stats to the result."""
        stats = self.new_directory() / "stats.json"
        job = self.start_paged(command, limit_mib, ["--stats", stats, *options], **settings)
        result = self.finish(job, timeout)
        if stats.exists() and stats.stat().st_size:
            result.stats = json.loads(stats.read_text())
        return result

    def assert_status(self, result: Result, status: int = 0) -> None:
        self.assertEqual(result.status, status, f"\n{result}")

    def assert_refused(self, result: Result, pattern: str) -> None:
        """The status is 125, and a message of upager's matches the pattern."""
        self.assert_status(result, PAGER_FAILED)
        self.assertRegex(result.stderr, rf"(?ms)^upager: .*(?:{pattern})")

    def assert_within_limit(self, result: Result, limit_mib: int) -> None:
        self.assertGreater(result.peak_bytes, 0, "the job's memory was never sampled")
        # A sanitizer's shadow memory is no part of the budget.
        if SANITIZED:
            return
        slack = max(SLACK_BYTES, SLACK_SHARE * limit_mib * MIB)
        for kind, size, detail, allowed in (
            ("sustained", result.sustained_bytes, result.sustained_detail, slack),
            ("at the peak", result.peak_bytes, result.peak_detail, max(slack, PEAK_SLACK_BYTES)),
        ):
            if size > limit_mib * MIB + allowed:
                self.fail(
                    f"{size / MIB:.1f} MiB {kind} under a limit of {limit_mib}: {detail}\n{result}"
                )

    def assert_paged(self, result: Result, limit_mib: int = 16) -> None:
        """The job succeeded inside its limit, and data went to the device and came back."""
        self.assert_status(result)
        self.assert_within_limit(result, limit_mib)
        self.assertGreater(result.written_bytes, MIB, f"next to nothing was written\n{result}")
        self.assertGreater(result.read_bytes, MIB, f"next to nothing was read\n{result}")
