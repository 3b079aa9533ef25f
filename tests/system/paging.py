"""What the tests of `upager run` share: comparison with a native run, and a job to give orders to."""

import os
import subprocess
from pathlib import Path

import harness
import processes
from harness import MIB

EXIT_SKIP = 77
BIG_BYTES = 64 * MIB  # What the programs in tests/programs hold.
SKEWED = [harness.WORKLOAD, "zipf", "random", 40, 8000]
UNPAGEABLE_WARNING = r"(?m)^upager: (?=.*\d ?[MG]iB).*(cannot be paged|unpageable).*$"


def behaviour(name, *arguments, **settings):
    """A test that runs one of tests/programs natively and under a limit."""

    def test(self):
        self.assert_native_results([harness.program(name), *arguments], **settings)

    return test


def swap_file(job, swap_dir):
    """The swap file has no name; its only path is the daemon's descriptor."""
    descriptors = Path(f"/proc/{job.find('upager-daemon')}/fd").iterdir()
    return next(path for path in descriptors if str(path.resolve()).startswith(f"{swap_dir}/"))


class Servant:
    """A job that runs tests/programs/obey."""

    def __init__(self, test, limit_mib=16, options=(), **settings):
        self.test = test
        self.job = test.start_paged(
            [harness.program("obey")], limit_mib, options, stdin=subprocess.PIPE, **settings
        )
        self.orders = 0
        self.job.wait_for_output("ready")
        self.daemon = self.job.find("upager-daemon")

    def send(self, *orders):
        self.orders += len(orders)
        os.write(self.job.process.stdin.fileno(), "".join(f"{o}\n" for o in orders).encode())

    def order(self, *orders):
        """Waits until the orders are done, and returns the bytes read and written meanwhile."""
        before = self.job.io_bytes()
        self.send(*orders)
        self.job.wait_for_output(f"done {self.orders}\n")
        return tuple(now - then for now, then in zip(self.job.io_bytes(), before))

    def swap_file(self):
        return swap_file(self.job, self.test.swap_dir)

    def dismiss(self):
        self.job.process.stdin.close()
        return self.test.finish(self.job)


class TestCase(harness.TestCase):
    def run_native(self, command, **settings):
        result = harness.run(command, **settings)
        if result.status == EXIT_SKIP:
            self.skipTest(result.stderr.strip())
        self.assertEqual(result.status, 0, f"it fails natively too\n{result}")
        return result

    def assert_native_results(self, command, limit_mib=16, options=(), **settings):
        """The output is as in a native run, the limit holds, and data comes from the device."""
        native = self.run_native(command, **settings)
        paged = self.run_paged(command, limit_mib, options, **settings)
        self.assert_paged(paged, limit_mib)
        self.assertEqual(paged.stdout, native.stdout)
        return paged

    def assert_real_program(self, command, limit_mib, options=(), **settings):
        """The same, for a program whose appetite has to be measured."""
        native = self.run_native(command, sample_seconds=0.005, **settings)
        self.assertGreaterEqual(native.peak_bytes, 2 * limit_mib * MIB, "it needs too little")
        paged = self.run_paged(command, limit_mib, options, **settings)
        self.assert_paged(paged, limit_mib)
        self.assertEqual(paged.stdout, native.stdout)

    def assert_ended_safely(self, result, cause):
        """The pager ended the job and said why, before the program saw a wrong byte."""
        self.assertNotIn("WRONG DATA", result.stderr)
        self.assert_refused(result, cause)

    def assert_right_or_ended_safely(self, result, cause):
        if result.status != 0:
            self.assert_ended_safely(result, cause)

    def await_state(self, pid, letters):
        harness.wait_until(lambda: processes.state(pid) in tuple(letters), f"state {letters}")


class Tracker:
    """What every tracker must do."""

    tracker = None

    def check(self, name, *arguments):
        command = [harness.program(name), *arguments]
        return self.assert_native_results(command, options=["--track", self.tracker])

    def test_it_tells_clean_pages_from_dirty(self):
        result = self.run_paged(SKEWED, options=["--track", self.tracker, "--policy", "clock"])
        self.assert_paged(result)
        tracker = "protect" if harness.MECHANISM == "protect" else self.tracker
        self.assertEqual(result.stats["tracker"], tracker)
        old_clean, old_dirty, *_ = result.stats["evictions_by_class"]
        self.assertGreater(min(old_clean, old_dirty + result.stats["pages_cleaned"]), 100)
        self.assertGreater(result.stats["soft_faults"], 100)

    def test_system_calls(self):
        self.check("system_calls")

    def test_own_mprotect_and_handler(self):
        self.check("protection_faults")

    def test_locks(self):
        self.check("lock_resident")

    def test_fork(self):
        self.check("fork_copy_on_write")
