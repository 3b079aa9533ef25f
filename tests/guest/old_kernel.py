"""Debian 12's own kernel, 6.1, lacks UFFDIO_MOVE and PAGEMAP_SCAN. Jobs page there all the same."""

import json
import os
import subprocess

import harness
import test_machine
from harness import NOBODY


class OldKernel(test_machine.GuestTest):
    def setUp(self):
        super().setUp()
        self.assertRegex(os.uname().release, r"^6\.1\.")
        self.set_sysctl("kernel/yama/ptrace_scope", 1)
        programs = ("ordinary", "fork_copy_on_write-half", "library_written_pages", "obey")
        self.bin = self.public_build(*programs) / "bin"
        self.upager = self.bin / "upager"

    def tool(self, *arguments):
        result = harness.run([self.upager, *arguments], user=NOBODY, sample_seconds=5)
        self.assert_status(result)
        return result.stdout

    def page_a_fork(self, mechanism, surroundings=(), **settings):
        stats, recording = self.dir / "stats.json", self.dir / "job.rec"
        run = [self.upager, "run", "--limit", "12M", "--stats", stats]
        run += ["--record", recording, "--stacks"]
        command = [*surroundings, *run, self.bin / "fork_copy_on_write-half"]
        result = self.finish(self.start(command, **settings))
        self.assert_paged(result, 12)
        self.assertEqual(json.loads(stats.read_text())["mechanism"], mechanism)
        self.assertRegex(self.tool("report", "--folded", recording), r"(?m)^fork_copy.*;main\b")

    def test_an_ordinary_user_pages_a_fork_and_samples_its_stacks(self):
        self.page_a_fork("user", user=NOBODY)

    def test_a_container_gets_protect_and_reads_without_io_uring(self):
        self.page_a_fork("protect", surroundings=[self.bin / "ordinary", "container"])

    def test_root_gets_user_and_is_told_why(self):
        # The daemon's traffic is sampled, and in the emulator one sample can outlast a pass.
        result = self.run_paged([harness.WORKLOAD, "seq", "random", 24, 8])
        self.assert_paged(result)
        self.assertEqual(result.stats["mechanism"], "user")
        self.assertIn("UFFDIO_MOVE", result.stats["mechanism_reason"])
        self.assert_refused(harness.upager("run", "--mechanism", "kernel", "true"), r"Linux 6\.8")

    def test_doctor_is_content(self):
        findings = self.tool("doctor")
        self.assertRegex(findings, r"jobs use +user, because")
        self.assertRegex(findings, r"(?m)^ok +io_uring")

    def test_a_running_job_can_be_watched(self):
        job = self.start_paged(
            [self.bin / "obey"], executable=self.upager, user=NOBODY, stdin=subprocess.PIPE
        )
        job.wait_for_output("ready")
        self.assertEqual(json.loads(self.tool("stat", job.pid, "--json"))["mechanism"], "user")
        terminal, far_end = os.openpty()
        self.addCleanup(os.close, terminal)
        top = self.start([self.upager, "top", job.pid], user=NOBODY, env={"TERM": "xterm"},
                         stdin=far_end, stdout=far_end)
        os.close(far_end)
        screen = b""
        while b"obey" not in screen:
            screen += os.read(terminal, 4096)
        os.write(terminal, b"q")
        self.assert_status(top.wait())
        job.process.stdin.close()
        self.assert_status(self.finish(job))

    def test_a_region_stores_only_what_was_written(self):
        self.assert_status(harness.run([self.bin / "library_written_pages", "uffd"], user=NOBODY))

    def test_the_lab_shows_beladys_anomaly(self):
        (experiment,) = json.loads(self.tool("lab", "belady", "--json"))["experiments"]
        measured = [row["measured"] for row in experiment["tables"][0]["rows"]]
        self.assertEqual(measured, [12, 9, 10, 5])
