"""The harness sees what it claims to see; every memory assertion rests on that."""

import harness
from harness import MIB, PYTHON

HOLD = "import os, time; data = os.urandom(40 << 20); "


class Harness(harness.TestCase):
    def held_mib(self, script):
        job = self.start([PYTHON, "-uc", script])
        job.wait_for_output("ready")
        return job, job.sample() / MIB

    def test_finds_an_orphan_with_a_new_session_and_no_environment(self):
        inner = HOLD + "print('ready'); time.sleep(60)"
        job, mib = self.held_mib(
            "import os, sys\n"
            "if os.fork() == 0:\n"
            f"    os.setsid(); os.execve(sys.executable, [sys.executable, '-uc', {inner!r}], {{}})"
        )
        self.assert_status(job.wait())
        self.assertTrue(40 <= mib < 52, mib)
        self.assertEqual(len(job.leftovers(0)), 1)
        job.close()
        self.assertEqual(job.leftovers(0), [])

    def test_counts_pages_shared_by_fork_once(self):
        _, mib = self.held_mib(HOLD + "os.fork() or print('ready'); time.sleep(60)")
        self.assertTrue(40 <= mib < 52, mib)

    def test_a_job_over_its_limit_fails_the_assertion(self):
        result = harness.run([PYTHON, "-c", HOLD + "time.sleep(0.5)"])
        self.assertGreater(result.peak_bytes, 40 * MIB)
        with self.assertRaises(AssertionError):
            self.assert_paged(result, 16)

    def test_a_time_out_is_a_failure(self):
        with self.assertRaisesRegex(AssertionError, "still running"):
            harness.run(["sleep", "60"], timeout=0.05)
