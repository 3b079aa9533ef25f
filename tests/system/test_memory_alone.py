"""`--swap-max 0`: evicted pages stay in the compressed pool, and no file is opened."""

import os
import re
import subprocess
from pathlib import Path

import harness
import paging
import sharing
import tiers
from harness import MIB, upager

ALONE = ["--swap-max", "0"]
SHRINKS = [harness.WORKLOAD, "zipf", "text", 64, 20_000]


class MemoryAlone(paging.TestCase):
    def assert_pooled(self, result, limit_mib):
        self.assert_status(result)
        self.assert_within_limit(result, limit_mib)
        self.assertLess(result.written_bytes + result.read_bytes, MIB)

    def test_doctor_agrees_with_run(self):
        nowhere = self.dir / "none"
        for options, status in [
            ([*ALONE, "--swap-dir", nowhere], 0),
            (["--swap-max", "1G", "--swap-dir", nowhere], 125),
            ([*ALONE, "--compress", "none"], 125),
            (["--policy", "lru"], 125),
            (["--page-size", "12K"], 125),
            ([*ALONE, "--swap-url", f"unix://{nowhere}"], 125),
        ]:
            with self.subTest(options):
                self.assert_status(upager("run", *options, "true"), status)
                doctor = upager("doctor", *options)
                self.assert_status(doctor, status)
        self.assertIn("give only one of the two", doctor.stdout)

    def test_a_job_that_shrinks_enough_finishes(self):
        result = self.run_paged(SHRINKS, 44, ALONE)
        self.assert_pooled(result, 44)
        self.assertGreater(result.stats["pages_stored"] + result.stats["spared_writebacks"], 12_000)
        self.assertEqual(result.stats["pages_written"], 0)
        self.assertRegex(result.stderr, r"\d MiB in the compressed pool")

    def test_no_file_is_opened(self):
        options = ["--swap-dir", self.dir / "absent", *ALONE]
        job = self.start_paged(["sh", "-c", "echo ready; cat"], 16, options, stdin=subprocess.PIPE)
        job.wait_for_output("ready")
        descriptors = Path(f"/proc/{job.find('upager-daemon')}/fd").iterdir()
        targets = [os.readlink(path) for path in descriptors if int(path.name) > 2]
        self.assertEqual([name for name in targets if re.match("/(?!proc|dev|memfd)", name)], [])

    def test_one_that_does_not_is_told_a_limit_that_will_do(self):
        for data, mib in ("random", 64), ("text", 96):
            command = [harness.WORKLOAD, "uniform", data, mib, 5000]
            result = self.run_paged(command, 24, ALONE)
            self.assert_ended_safely(result, r"does not fit in memory alone.*--limit \d+M")
            self.assert_within_limit(result, 24)
            advice = int(re.search(r"--limit (\d+)M", result.stderr)[1])
            self.assertLess(advice, 100)
            self.assert_pooled(self.run_paged(command, advice, ALONE), advice)

    def test_what_cannot_work_is_refused(self):
        self.assert_refused(upager("run", *ALONE, "--compress", "none", "true"), "--compress none")
        url = f"unix://{self.dir}/absent"
        self.assert_refused(upager("run", *ALONE, "--swap-url", url, "true"), "only one")

    def test_it_is_the_fallback_when_no_folder_is_usable(self):
        script = 'mount -t tmpfs -o ro none /var/tmp || exit 77; exec "$@"'
        prefix = ["env", "-u", "TMPDIR", "unshare", "--mount", "sh", "-c", script, "sh"]
        if harness.run([*prefix, "true"]).status != 0:
            self.skipTest("mounting needs CAP_SYS_ADMIN")
        result = self.finish(self.start([*prefix, harness.UPAGER, "run", "-ql44M", *SHRINKS]))
        self.assert_pooled(result, 44)
        self.assertRegex(result.stderr, r"\Aupager: .*/var/tmp: Read-only.*stay in memory.*\n\Z")
        doctor = harness.run([*prefix, harness.UPAGER, "doctor"])
        self.assert_status(doctor)
        self.assertRegex(doctor.stdout, "note +swap file .*stay in memory")
        result = harness.run([*prefix, harness.UPAGER, "run", "--swap-max", "1G", "true"])
        self.assert_refused(result, "--swap-dir")


class SharedDaemon(sharing.TestCase):
    @tiers.slow
    def test_the_whole_limit_is_promised(self):
        self.start_daemon(64)
        command = [self.bin / "workload", *SHRINKS[1:]]
        self.assert_status(self.run_as(sharing.FIRST, command, 44, ALONE))
        self.start_waiting(sharing.FIRST, ["sh", "-c", "echo ready; cat"], 44, ALONE)
        self.assert_refused(self.run_as(sharing.SECOND, command, 44, ALONE), "promise 44 MiB")
