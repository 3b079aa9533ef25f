"""The daemon spends a second processor on waking threads only while the job has one to spare."""

import os
import signal
import time
import unittest

import harness
import jobs
import processes

ENDLESS = [harness.WORKLOAD, "uniform", "random", 32, 4_000_000_000]
# The made-up quota exists only in the job's own mount namespace.
WITH_QUOTA = 'mount -t tmpfs none /sys/fs/cgroup && (cd /sys/fs/cgroup && eval "$0") && exec "$@"'
VERSION_1 = "mkdir cpu; echo {} >cpu/cpu.cfs_quota_us; echo 100000 >cpu/cpu.cfs_period_us"


def usher_of(daemon):
    return next((t for t in processes.threads(daemon) if processes.name(t) == "upager-usher"), None)


@harness.needs_userfaultfd
@unittest.skipIf(len(os.sched_getaffinity(0)) < 2, "this needs two processors")
class Usher(harness.TestCase):
    def test_it_sleeps_while_the_job_takes_no_faults(self):
        job = self.start_paged(ENDLESS)
        daemon, program = job.find("upager-daemon"), job.find("workload")
        usher = jobs.wait_until(lambda: usher_of(daemon), "an usher")
        processes.send(program, signal.SIGSTOP)
        jobs.wait_until(lambda: processes.state(usher) == "S", "the usher's sleep")
        time.sleep(0.2)
        self.assertEqual(processes.state(usher), "S")

    def has_usher(self, quota):
        prefix = ["unshare", "--mount", "sh", "-c", WITH_QUOTA, quota]
        if harness.run([*prefix, "true"]).status != 0:
            self.skipTest("making up a quota needs CAP_SYS_ADMIN")
        options = ["--limit", "16M", "--swap-dir", self.swap_dir]
        job = self.start([*prefix, harness.UPAGER, "run", *options, *ENDLESS])
        daemon = job.find("upager-daemon")
        jobs.wait_until(lambda: usher_of(daemon) or job.io_bytes()[0] > 32 * harness.MIB, "paging")
        found = usher_of(daemon) is not None
        job.close()
        return found

    def test_a_small_quota_keeps_it_away(self):
        if "0::" not in processes.read(os.getpid(), "cgroup"):
            self.skipTest("this process is in no cgroup of version 2")
        self.assertFalse(self.has_usher("echo 150000 100000 >cpu.max"))
        self.assertTrue(self.has_usher("echo 100000 50000 >cpu.max"))
        self.assertTrue(self.has_usher("echo max 100000 >cpu.max"))

    def test_so_does_one_of_version_1(self):
        lines = processes.read(os.getpid(), "cgroup").splitlines()
        if not any("cpu" in line.split(":")[1].split(",") for line in lines):
            self.skipTest("this process is in no cpu cgroup of version 1")
        self.assertFalse(self.has_usher(VERSION_1.format(150000)))
        self.assertTrue(self.has_usher(VERSION_1.format(-1)))
