"""libupager's suites pass for a user with no privilege too."""

import os
import shutil

import harness


@harness.needs_root
class WithoutPrivilege(harness.TestCase):
    def check(self, suite):
        copy = shutil.copy(harness.BUILD / "tests/unit" / suite, self.public_build() / "bin")
        os.chmod(copy, 0o755)
        job = self.start([copy], user=harness.NOBODY, cwd=self.dir, sample_seconds=1)
        result = self.finish(job, 150)
        self.assert_status(result)
        self.assertGreater(result.stdout.count(": Passed"), 10)

    def test_every_function(self):
        self.check("library_test")

    def test_exact_mode(self):
        self.check("library_exact_test")
