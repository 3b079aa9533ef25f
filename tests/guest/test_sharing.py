"""A shared daemon and libupager on a kernel with Yama and soft-dirty bits."""

import shutil

import harness
import sharing
import test_machine


class Daemon(test_machine.GuestTest, sharing.TestCase):
    def test_a_worker_gets_past_yama_and_can_scan_soft_dirty_bits(self):
        self.set_sysctl("kernel/yama/ptrace_scope", 1)
        self.start_daemon()
        command = [self.bin / "fork_copy_on_write"]
        result = self.run_as(sharing.FIRST, command, options=["--track", "soft-dirty"])
        self.assert_status(result)
        self.assertNotIn("not being paged", result.stderr)
        self.assert_workers_moved(harness.MIB)


class Library(harness.TestCase):
    def check(self, tracker):
        suite = shutil.copy(harness.BUILD / "tests/unit/library_test", self.public_build() / "bin")
        # Check writes to /tmp, which is read-only in the guest.
        command = ["unshare", "--mount", "sh", "-c", f"mount -t tmpfs none /tmp && exec {suite}"]
        job = self.start(command, cwd="/", env={"CK_RUN_CASE": tracker}, sample_seconds=5)
        result = self.finish(job)
        self.assert_status(result)
        self.assertRegex(result.stdout, r"100%: Checks: [1-9]")

    def test_soft_dirty(self):
        self.check("soft-dirty")

    def test_mprotect_with_soft_dirty(self):
        self.check("mprotect+soft-dirty")
