"""On Debian 12's own kernel, 6.1, upager names the kernel as the cause and gives the fix."""

import harness


class OldKernel(harness.TestCase):
    def test_run_refuses(self):
        result = harness.upager("run", "echo", "ran")
        self.assert_refused(result, r"6\.8")
        self.assertRegex(result.stderr, r"6\.1\.")
        self.assertEqual(result.stdout, "")

    def test_doctor_explains(self):
        result = harness.upager("doctor")
        self.assertNotEqual(result.status, 0)
        self.assertIn("6.8", result.stdout)
