"""What needs a machine of its own: cgroups and sysctls."""

import json
import os
import signal
import subprocess
from pathlib import Path

import harness
import jobs
import kernel_swap
import paging
import processes
from harness import MIB
from measure import BenchError, Traffic


class GuestTest(paging.TestCase):
    def setUp(self):
        if not kernel_swap.in_guest():
            self.skipTest("this changes the machine, so it runs only under `make test-guest`")
        super().setUp()

    def set_sysctl(self, name, value, folder="/proc/sys"):
        path = Path(folder, name)
        self.addCleanup(path.write_text, path.read_text())
        path.write_text(str(value))

    def enable_swap(self):
        kernel_swap.enable()
        self.addCleanup(subprocess.run, ["swapoff", kernel_swap.SPARE_DISK], check=True)


class Benchmark(GuestTest):
    def test_kernel_swap_is_timed_in_a_cgroup_that_is_offered(self):
        offered = kernel_swap.new_cgroup(1024)
        with self.assertRaisesRegex(BenchError, r"write \+memory"):
            kernel_swap.check_offer(offered)
        (offered / "cgroup.subtree_control").write_text("+memory")
        with self.assertRaisesRegex(BenchError, "has no swap"):
            kernel_swap.check_offer(offered)
        self.enable_swap()
        kernel_swap.check_offer(offered)

        command = [jobs.WORKLOAD, "seq", "text", "16", "1"]
        disk = os.stat(kernel_swap.SPARE_DISK).st_rdev
        before = Traffic.of(disk)
        self.assertGreater(kernel_swap.seconds(offered, command, 8), 0)
        self.assertGreater(Traffic.of(disk).since(before).pages_read, 1024)
        with self.assertRaisesRegex(BenchError, "never reached its limit"):
            kernel_swap.seconds(offered, command, 64)
        self.assertEqual(list(offered.glob("job-*")), [])


class Cgroup(GuestTest):
    def test_a_job_that_the_kernel_kills_finishes_under_upager(self):
        cgroup = kernel_swap.new_cgroup(48)
        command = [harness.WORKLOAD, "seq", "random", 96, 1]

        def kills():
            return processes.numbers((cgroup / "memory.events").read_text())["oom_kill"]

        self.assert_status(harness.run(kernel_swap.inside(cgroup, command)), -signal.SIGKILL)
        self.assertEqual(kills(), 1)

        # With no --limit, the cgroup's headroom decides.
        stats = self.dir / "stats.json"
        paged = [harness.UPAGER, "run", "--stats", stats, *command]
        self.assert_paged(self.finish(self.start(kernel_swap.inside(cgroup, paged))), 36)
        self.assertEqual(kills(), 1)
        self.assertTrue(24 * MIB <= json.loads(stats.read_text())["limit_bytes"] <= 36 * MIB)


class Sysctls(GuestTest):
    def test_mprotect_tracking_stays_under_max_map_count(self):
        self.set_sysctl("vm/max_map_count", 1000)
        self.assert_paged(self.run_paged(paging.SKEWED, options=["--track", "mprotect"]))


class KernelBugs(GuestTest):
    """GUEST_KERNEL can name a kernel that has them: the huge page's is mended in 6.12.118, and
    the merged page's between 6.12.100 and 6.12.122."""

    def test_a_huge_page_that_cannot_be_split(self):
        self.assert_paged(self.run_paged([harness.program("held_huge_page")], timeout=20))

    def test_a_write_to_a_merged_page_is_kept(self):
        for name, value in ("sleep_millisecs", 1), ("run", 1):
            self.set_sysctl(name, value, "/sys/kernel/mm/ksm")
        self.assert_native_results([harness.program("merged_pages")], 32)

    def test_the_agent_leaves_swapped_pages_alone(self):
        self.enable_swap()
        result = harness.run([harness.BUILD / "tests/unit/detach_test"], env={"TEMP": self.dir})
        self.assert_status(result)
        self.assertNotIn("skipped", result.stdout)

    def test_pages_that_the_kernel_has_swapped_are_still_evicted(self):
        self.enable_swap()
        self.assert_native_results([harness.program("swapped_pages")])
