"""In a container with 128 MiB and no swap, upager with no options saves a job from being killed."""

import shutil
import signal

import harness
import kernel_swap
import processes
import test_machine
from harness import MIB


class Container(test_machine.GuestTest):
    def setUp(self):
        super().setUp()
        self.bin = self.public_build("ordinary", "page_tables", "sparse_pages") / "bin"
        shutil.copy(harness.WORKLOAD, self.bin)
        self.cgroup = kernel_swap.new_cgroup(128)
        (self.cgroup / "memory.swap.max").write_text("0")

    def run_inside(self, *command):
        confined = kernel_swap.inside(self.cgroup, [self.bin / "ordinary", "container", *command])
        return self.finish(self.start(confined, cwd="/", sample_seconds=1))

    def kills(self):
        return processes.numbers((self.cgroup / "memory.events").read_text())["oom_kill"]

    def assert_saved(self, *command):
        self.assert_status(self.run_inside(*command), -signal.SIGKILL)
        self.assertEqual(self.kills(), 1)
        result = self.run_inside(self.bin / "upager", "run", *command)
        self.assert_paged(result, 96)
        self.assertEqual(self.kills(), 1)
        return result

    def test_a_job_of_400_mib(self):
        result = self.assert_saved(self.bin / "workload", "uniform", "random", 400, 4000)
        self.assertGreater(result.written_bytes, 272 * MIB)

    def test_a_job_whose_page_tables_outgrow_what_the_default_limit_leaves(self):
        self.assert_saved(self.bin / "page_tables", 48, 100)

    def test_a_sparse_job_of_34_gib(self):
        self.assert_saved(self.bin / "sparse_pages", 34 * 1024)
