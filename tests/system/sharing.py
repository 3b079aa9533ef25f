"""What the tests of a shared daemon have in common: one of their own, and users to call it."""

import os
import shutil
import subprocess
import unittest

import harness
import processes

GROUP = 61000
FIRST, SECOND, OUTSIDER = 61001, 61002, 61003  # Ids that need no account.


def as_user(user):
    return {"user": user, "extra_groups": [] if user == OUTSIDER else [GROUP]}


@harness.needs_root
@harness.needs_privilege
@unittest.skipUnless(os.access("/dev/userfaultfd", os.W_OK), "there is no /dev/userfaultfd")
class TestCase(harness.TestCase):
    def setUp(self):
        super().setUp()
        programs = "obey fork_copy_on_write system_calls submit_badly undumpable".split()
        self.bin = self.public_build(*programs) / "bin"
        os.chmod(shutil.copy(harness.WORKLOAD, self.bin), 0o755)
        self.upager = self.bin / "upager"
        self.socket = self.dir / "socket"

    def daemon_command(self, budget_mib, *options):
        standard = ["--socket", self.socket, "--limit", f"{budget_mib}M", "--group", GROUP]
        return [self.upager, "daemon", *standard, *options]

    def start_daemon(self, budget_mib=256, *options):
        self.daemon = self.start(self.daemon_command(budget_mib, *options), sample_seconds=0.1)
        harness.wait_until(lambda: "\n" in self.daemon.stderr(), "the daemon to start")
        self.assertIn("sharing", self.daemon.stderr())
        return self.daemon

    def submit(self, user, command, limit_mib=16, options=(), **settings):
        options = ["--socket", self.socket, *options]
        settings |= as_user(user)
        return self.start_paged(command, limit_mib, options, self.upager, **settings)

    def run_as(self, user, command, *arguments, **settings):
        return self.finish(self.submit(user, command, *arguments, **settings))

    def tool(self, user, *arguments):
        return harness.run([self.upager, *arguments], **as_user(user))

    def start_waiting(self, user, command, *arguments):
        """Starts a program that says "ready" and then reads its input."""
        job = self.submit(user, command, *arguments, stdin=subprocess.PIPE, sample_seconds=1)
        job.wait_for_output("ready")
        return job

    def start_idler(self, user):
        return self.start_waiting(user, ["sh", "-c", "echo ready; cat"])

    def start_servant(self, user, *arguments):
        return self.start_waiting(user, [self.bin / "obey"], *arguments)

    def dismiss(self, job, orders=b""):
        job.process.stdin.write(orders)
        job.process.stdin.close()
        return self.finish(job)

    def worker_of(self, user):
        def of_user():
            workers = self.daemon.pids("upager-daemon")
            return [pid for pid in workers if f"Uid:\t{user}\t" in processes.read(pid, "status")]

        return harness.wait_until(of_user, "the user's worker")[0]

    def assert_workers_moved(self, least_bytes):
        """The kernel adds a worker's I/O to the daemon's as it is reaped; sampling could miss it."""

        def enough():
            counters = processes.numbers(processes.read(self.daemon.pid, "io"))
            return min(counters["read_bytes"], counters["write_bytes"]) > least_bytes

        harness.wait_until(enough, f"{least_bytes} bytes to and from the device")

    def await_no_workers(self):
        harness.wait_until(lambda: self.daemon.pids() == [self.daemon.pid], "the workers to end")
