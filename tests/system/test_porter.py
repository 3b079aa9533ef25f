"""A second thread fills the pages of a stream that is outrun, and none lands after a change."""

import os
import subprocess
import unittest

import harness
import paging
import processes
import tiers

LIMIT_MIB = 96


@unittest.skipIf(len(os.sched_getaffinity(0)) < 2, "this needs two processors")
class Porter(paging.TestCase):
    def has_porter(self, change, limit_mib=LIMIT_MIB):
        """Runs the program to its end, which checks every byte."""
        command = [harness.program("outrun_stream"), change]
        self.run_native(command)
        job = self.start_paged(command, limit_mib, stdin=subprocess.PIPE)
        daemon = job.find("upager-daemon")
        job.wait_for_output("done")
        names = [processes.name(thread) for thread in processes.threads(daemon)]
        job.process.stdin.close()
        self.assert_paged(self.finish(job), limit_mib)
        return "upager-porter" in names

    def test_a_discard_overtakes_it(self):
        self.assertTrue(self.has_porter("discard"))

    @tiers.slow
    def test_a_remap_overtakes_it(self):
        self.assertTrue(self.has_porter("move"))

    @tiers.slow
    def test_a_fork_overtakes_it(self):
        self.assertTrue(self.has_porter("fork"))

    @tiers.slow
    def test_guard_markers_overtake_it(self):
        self.assertTrue(self.has_porter("guard"))

    @tiers.slow
    def test_a_small_limit_has_none(self):
        self.assertFalse(self.has_porter("discard", 48))
