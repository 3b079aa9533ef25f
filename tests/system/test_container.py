"""The tarball pages a job in a real container: crun, under Debian's default seccomp profile."""

import json
import shutil
import subprocess
import tempfile
import unittest
from pathlib import Path

import harness
from harness import BUILD, ROOT

PROFILE = Path("/usr/share/containers/seccomp.json")
USER = 65532  # The image has no /etc/passwd at all.
FORKING_JOB = ["upager", "run", "--limit", "16M", "--stats", "-", "job"]


def seccomp_without_capabilities():
    """Resolves the profile's conditions, as a container engine does before it calls the runtime."""
    profile = json.loads(PROFILE.read_text())

    def applies(rule):
        needs, bars = rule.get("includes", {}), rule.get("excludes", {})
        return (
            not needs.get("caps")
            and "amd64" in needs.get("arches", ["amd64"])
            and "amd64" not in bars.get("arches", [])
        )

    kept = ("names", "action", "args", "errnoRet")
    rules = [{key: r[key] for key in kept if r.get(key)} for r in profile["syscalls"] if applies(r)]
    return {key: profile[key] for key in ("defaultAction", "defaultErrnoRet")} | {"syscalls": rules}


def make_base(root, program):
    """It holds glibc, a shell and a test program, and none of upager's libraries."""
    (root / "bin").mkdir(parents=True)
    shutil.copy("/bin/sh", root / "bin")
    shutil.copy(program, root / "bin/job")
    libraries = [f"lib/x86_64-linux-gnu/{name}.so.6" for name in ("libc", "libm")]
    for name in ("lib64/ld-linux-x86-64.so.2", *libraries):
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(f"/{name}", root / name)
    subprocess.run(["chmod", "-R", "a+rX", root], check=True)


def make_image(root, program, tarball):
    make_base(root, program)
    (root / "somewhere").mkdir()
    subprocess.run(["tar", "-xf", tarball, "-C", root / "somewhere"], check=True)
    subprocess.run(["chmod", "-R", "a+rX", root], check=True)


def mount(path, kind, *options, source=None):
    return {"destination": path, "type": kind, "source": str(source or kind), "options": options}


@harness.needs_root
@harness.needs("crun")
@unittest.skipUnless(PROFILE.exists(), "not installed: golang-github-containers-common")
@unittest.skipIf(BUILD != ROOT / "build", "only the ordinary build is packaged")
class Container(harness.TestCase):
    program = "fork_copy_on_write"

    @classmethod
    def setUpClass(cls):
        folder = Path(tempfile.mkdtemp(prefix="upager-test-", dir="/var/tmp"))
        cls.addClassCleanup(shutil.rmtree, folder)
        cls.image = folder / "image"
        make_image(cls.image, harness.program(cls.program), cls.get_tarball(folder))

    @staticmethod
    def get_tarball(folder):
        make = ["make", "-s", "-C", ROOT, "tarball", f"TARBALL_DIR={folder}"]
        made = harness.run(make, timeout=170, sample_seconds=10)
        assert made.status == 0, made
        return made.stdout.split()[-1]

    def setUp(self):
        super().setUp()
        self.volume = mount("/var/tmp", "bind", "bind", "rw", source=self.swap_dir)
        self.require_runtime(self.volume)

    def require_runtime(self, volume):
        result = self.finish(self.start_container(["sh", "-c", ":"], volume))
        if result.status != 0:
            self.skipTest(f"crun cannot start this container here: {result.stderr.strip()}")

    def start_container(self, command, volume):
        """The root is read-only, and there is no capability, no HOME and next to no /dev/shm."""
        bundle = self.new_directory()
        config = {
            "ociVersion": "1.0.0",
            "root": {"path": str(self.image), "readonly": True},
            "process": {
                # The runtime makes up a HOME.
                "args": ["sh", "-c", 'unset HOME; exec "$@"', "sh", *command],
                "env": ["PATH=/somewhere/upager/bin:/bin"],
                "cwd": "/",
                "user": {"uid": USER, "gid": USER},
                "capabilities": {},
                "noNewPrivileges": True,
            },
            "mounts": [
                mount("/proc", "proc", "nosuid", "noexec", "nodev"),
                mount("/dev", "tmpfs", "mode=755", "size=64k"),
                mount("/dev/shm", "tmpfs", "mode=1777", "size=64k"),
                volume,
            ],
            "linux": {
                "namespaces": [{"type": t} for t in ("pid", "mount", "network", "ipc", "uts")],
                "readonlyPaths": ["/proc/sys"],
                "seccomp": seccomp_without_capabilities(),
            },
        }
        (bundle / "config.json").write_text(json.dumps(config))
        crun = ["crun", "--cgroup-manager=disabled", "--root", bundle / "state"]
        return self.start([*crun, "run", "--no-new-keyring", "--bundle", bundle, bundle.name])

    def assert_pages(self, command, volume):
        result = self.finish(self.start_container(command, volume))
        self.assert_paged(result)
        stats = json.loads(result.stdout[result.stdout.index("{") :])
        self.assertEqual(stats["mechanism"], "protect")
        self.assertIn("seccomp", stats["mechanism_reason"])
        return stats

    def test_as_process_1(self):
        self.assertEqual(self.assert_pages(FORKING_JOB, self.volume)["pid"], 1)

    def test_under_an_init_with_the_swap_file_on_overlayfs(self):
        layers = [f"{name}dir={self.new_directory()}" for name in ("lower", "upper", "work")]
        overlay = mount("/var/tmp", "overlay", *layers)
        self.require_runtime(overlay)
        init = ["sh", "-c", '"$@" & wait $!', "init"]
        self.assertGreater(self.assert_pages([*init, *FORKING_JOB], overlay)["pid"], 1)

    def test_process_1_passes_on_a_request_to_stop(self):
        command = ["upager", "run", "-q", "sh", "-c", "echo ready; while :; do :; done"]
        job = self.start_container(command, self.volume)
        job.wait_for_output("ready")
        job.process.terminate()
        self.assert_status(self.finish(job), 143)

    def test_the_lab_runs(self):
        result = self.finish(self.start_container(["upager", "lab", "belady"], self.volume))
        self.assert_status(result)
        self.assertRegex(result.stdout, r"(?s)\b9\b.*\b10\b")
