"""tools/dependencies names what is missing, and installs only when asked to."""

import shutil

import harness

PACKAGES = """# A comment.
here      build        sh
absent    build,test   no-such-command
module    test         no-such-module.pc
other     bench        /no/such/path*
"""


class Dependencies(harness.TestCase):
    def script(self, *arguments):
        """Runs a copy beside a list of our own, with an apt-get that only notes its arguments."""
        (self.dir / "packages.txt").write_text(PACKAGES)
        self.log = self.dir / "apt.log"
        for name, body in ("apt-get", f'echo "$@" >>{self.log}'), ("sudo", 'exec "$@"'):
            (self.dir / name).write_text(f"#!/bin/sh\n{body}\n")
            (self.dir / name).chmod(0o755)
        copy = shutil.copy(harness.ROOT / "tools/dependencies", self.dir)
        return harness.run([copy, *arguments], env={"PATH": f"{self.dir}:/usr/bin:/bin"})

    def test_check_names_the_packages_and_installs_nothing(self):
        result = self.script("check", "build")
        self.assert_status(result, 1)
        self.assertRegex(result.stderr, r"apt-get install absent\n")
        self.assertFalse(self.log.exists())

    def test_install_says_what_it_installs(self):
        result = self.script("install", "build", "test")
        self.assert_status(result)
        self.assertRegex(result.stdout, r"installing .*: absent module\n")
        self.assertRegex(self.log.read_text(), r"update\n.*install .* absent module\n")

    def test_nothing_happens_when_nothing_is_missing(self):
        result = self.script("install", "lint")
        self.assertEqual((result.status, result.stdout, self.log.exists()), (0, "", False))
