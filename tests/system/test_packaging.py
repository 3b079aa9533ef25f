"""What is installed works away from the source: by `make install`, as a package or a tarball."""

import os
import re
import shutil
import subprocess
import unittest

import harness
import paging
import sharing
from harness import BUILD, ROOT

HEADER = (ROOT / "include/upager.h").read_text()
FUNCTIONS = set(re.findall(r"(?m)^\w.*\b(upager_\w+)\(", HEADER))
ORDINARY = harness.NOBODY if os.geteuid() == 0 else None
ordinary_build = unittest.skipIf(BUILD != ROOT / "build", "only the ordinary build is packaged")


def output(*command, **settings):
    result = harness.run(command, timeout=170, sample_seconds=10, **settings)
    assert result.status == 0, f"{command}\n{result}"
    return result.stdout


def files_under(root):
    return {str(p.relative_to(root)) for p in root.rglob("*") if p.is_symlink() or p.is_file()}


def exports(library):
    """The table can hold hidden symbols too, to which nothing outside can bind."""
    table = output("readelf", "--dyn-syms", "--wide", library)
    return set(re.findall(r"(?:DEFAULT|PROTECTED) +(?:\d+|ABS) (\S+)", table))


def commands():
    return re.findall(r"(?m)^  (\w+) ", output(harness.UPAGER, "--help"))


def options_of(command):
    usage = output(harness.UPAGER, command, "--help")
    return set(re.findall(r"(?m)^ {2,6}(?:-., )?(--[a-z-]+)", usage))


class Installed(paging.TestCase):
    def assert_works(self, prefix, environment, user=None):
        """It pages a real program, and builds and runs the library's example."""
        command = [harness.PYTHON, "-c", "b = __import__('random').Random(1).randbytes(1 << 20)\n"
                   "print(sum(part == b for part in [bytearray(b) for _ in range(64)]))"]
        result = self.run_paged(command, executable=prefix / "bin/upager", cwd="/", user=user)
        self.assert_paged(result)
        self.assertEqual(result.stdout, "64\n")

        source = prefix / "share/doc/upager/examples/region.c"
        script = f"cc {source} $(pkg-config --cflags --libs upager) -o region && ./region"
        result = self.finish(self.start(["sh", "-c", script], cwd=self.dir, env=environment))
        self.assert_status(result)
        printed = r"^0 wrong of 8388608\n1\d{4} pages stored, at most (\d+) KiB"
        self.assertRegex(result.stdout, printed)
        # Eviction works ahead, so the last few of the region's 1,024 frames may never be taken.
        self.assertIn(int(re.match(printed, result.stdout)[1]), range(3072, 4096 + 1))


@ordinary_build
@harness.needs("dpkg-shlibdeps")
class Package(Installed):
    def test_its_files_work_when_unpacked(self):
        package = output("make", "-s", "-C", ROOT, "deb", f"DEB_DIR={self.dir}").split()[-1]
        self.assertRegex(output("dpkg-deb", "--field", package, "Depends"), r"libc6.*libuv1")
        for line in output("dpkg-deb", "--contents", package).splitlines():
            self.assertRegex(line, r"^(l\S+|\S{5}-\S\S-\S) root/root ")
        root = self.new_directory()
        output("dpkg-deb", "--extract", package, root)
        self.assertEqual([name for name in files_under(root) if not (root / name).exists()], [])
        libdir = next(root.glob("usr/lib/*/libupager.so")).parent
        environment = {"PKG_CONFIG_SYSROOT_DIR": root, "PKG_CONFIG_LIBDIR": libdir / "pkgconfig"}
        self.assert_works(root / "usr", environment | {"LD_LIBRARY_PATH": libdir})


@ordinary_build
@unittest.skipUnless(os.access(harness.BUILD, os.W_OK), "this user cannot write to the build")
class Tarball(Installed):
    def test_an_ordinary_user_runs_it_where_it_is_unpacked(self):
        tarball = output("make", "-s", "-C", ROOT, "tarball", f"TARBALL_DIR={self.dir}").split()[-1]
        output("tar", "-xf", tarball, "-C", self.dir, user=ORDINARY)
        prefix = (self.dir / "upager").rename(self.dir / "moved")
        found = re.findall(r"(\S+) => (\S+)", output("ldd", prefix / "bin/upager"))
        outside = {name for name, path in found if not path.startswith(f"{prefix}/")}
        self.assertEqual(outside, {"libc.so.6", "libm.so.6"})
        self.assert_works(prefix, {"PKG_CONFIG_PATH": prefix / "lib/pkgconfig"}, ORDINARY)

    def test_an_ordinary_user_installs_at_home(self):
        prefix = self.dir / ".local"
        # The source may be closed to that user, so a copy stands for it, with the build as it is.
        source = self.public_build()
        for name in ("docs", "include", "packaging"):
            shutil.copytree(ROOT / name, source / name)
        shutil.copy(ROOT / "Makefile", source)
        output("chmod", "-R", "a+rX", source)
        make = ["make", "-s", "-C", source, "--assume-old=all", "BUILD=."]
        output(*make, "install", "PREFIX=~/.local", env={"HOME": self.dir}, user=ORDINARY)
        self.assert_works(prefix, {"PKG_CONFIG_PATH": prefix / "lib/pkgconfig"}, ORDINARY)


@ordinary_build
@harness.needs("git")
@unittest.skipUnless((ROOT / ".git").exists(), "this tree is not a git repository")
class Clone(Installed):
    @harness.time_limit(360)
    def test_it_works_with_the_source_deleted(self):
        source, prefix = self.dir / "source", self.dir / "opt"
        (self.dir / "gitconfig").write_text("[safe]\ndirectory = *\n")
        trusting = {"GIT_CONFIG_GLOBAL": self.dir / "gitconfig"}
        output("git", "clone", "--quiet", "--depth=1", ROOT.as_uri(), source, env=trusting)
        output("make", "-s", "-j2", "-C", source, "install", f"PREFIX={prefix}", "CFLAGS=-O0")
        shutil.rmtree(source)
        self.assert_works(prefix, {"PKG_CONFIG_PATH": prefix / "lib/pkgconfig"})


@ordinary_build
class Files(harness.TestCase):
    def make(self, target, *variables):
        command = ["make", "-s", "-C", ROOT, target, f"DESTDIR={self.dir}", *variables]
        return harness.run(command, umask=0o077)

    def test_uninstall_removes_all_that_install_made_and_nothing_else(self):
        (self.dir / "usr/local/bin").mkdir(parents=True)
        (self.dir / "usr/local/bin/other").touch()
        for _ in range(2):
            self.assert_status(self.make("install"))
        for name in files_under(self.dir):
            self.assertTrue((self.dir / name).stat().st_mode & 0o004, name)
        self.assertIn("prefix=/usr/local\n", next(self.dir.rglob("upager.pc")).read_text())
        self.assert_status(self.make("uninstall"))
        self.assertEqual(files_under(self.dir), {"usr/local/bin/other"})
        self.assertEqual(list(self.dir.rglob("*upager*")), [])

    def test_a_prefix_that_cannot_work_is_refused(self):
        for variable in ("PREFIX=relative", "PREFIX=/with space", "LIBDIR=/elsewhere"):
            self.assertRegex(self.make("install", variable).stderr, r"^upager: .*PREFIX")
        self.assertEqual(os.listdir(self.dir), [])

    def test_a_prefix_may_hold_a_quote(self):
        self.assert_status(self.make("install", "PREFIX=/o'brien"))
        self.assertRegex(output(self.dir / "o'brien/bin/upager", "--version"), r"^upager \d")
        self.assert_status(self.make("uninstall", "PREFIX=/o'brien"))
        self.assertEqual(files_under(self.dir), set())

    def test_every_link_in_the_installed_documents_leads_to_a_file(self):
        self.assert_status(self.make("install"))
        links = [
            (page, target)
            for page in self.dir.rglob("*.md")
            for target in re.findall(r"\]\((?!\w+://)([^)#]+)", page.read_text())
        ]
        self.assertGreater(len(links), 10)
        self.assertEqual([link for link in links if not (link[0].parent / link[1]).exists()], [])

    def test_the_library_exports_its_versioned_interface_only(self):
        versioned = {f"{name}@@UPAGER_1.0" for name in FUNCTIONS}
        self.assertEqual(exports(BUILD / "lib/libupager.so"), versioned | {"UPAGER_1.0"})
        self.assertIn("[libupager.so.1]", output("readelf", "-d", BUILD / "lib/libupager.so"))

    def test_the_shim_exports_only_names_of_libc_and_needs_nothing_else(self):
        shim = BUILD / "lib/libupager-preload.so"
        libc = output("cc", "-print-file-name=libc.so.6").strip()
        self.assertIn("malloc", exports(shim))
        names = {name.split("@")[0] for name in exports(libc)} | {"mseal"}  # From glibc 2.43.
        self.assertEqual(exports(shim) - names, set())
        needed = re.findall(r"Shared library: \[(.*)\]", output("readelf", "-d", shim))
        self.assertEqual([name for name in needed if not name.startswith("ld-")], ["libc.so.6"])

    @harness.needs("groff")
    def test_the_manual_pages_are_well_formed_and_whole(self):
        self.assert_status(self.make("install"))
        texts = {}
        for name in ("upager.1", "libupager.3"):
            page = next(self.dir.rglob(name))
            result = harness.run(["groff", "-man", "-ww", "-Tascii", "-P-cbou", page])
            self.assertEqual((result.status, result.stderr), (0, ""))
            texts[name] = result.stdout
        for command in commands():
            self.assertIn(f"\n   upager {command}\n", texts["upager.1"])
            for option in options_of(command):
                self.assertRegex(texts["upager.1"], rf"(?m)^ {{7}}(-., )?{option}\b")
        for function in FUNCTIONS:
            self.assertIn(f"{function}()", texts["libupager.3"])
            self.assertTrue(next(self.dir.rglob(f"{function}.3")).exists())
        self.assertIn(r'"%s\n"', texts["libupager.3"])

    @harness.needs("systemd-analyze")
    def test_systemd_accepts_the_unit(self):
        output("make", "-s", "-C", ROOT, "install", f"PREFIX={self.dir}")
        unit = self.dir / "lib/systemd/system/upager.service"
        result = harness.run(["systemd-analyze", "verify", "--man=no", unit])
        self.assert_status(result)
        self.assertNotIn("upager.service", result.stderr)


class Completion(harness.TestCase):
    CASES = {
        "upager doc": "upager doctor",
        "upager run --swap-m": "upager run --swap-max",
        "upager run -l 1G --track so": "upager run -l 1G --track soft-dirty",
        "upager run --mechanism pro": "upager run --mechanism protect",
        "upager run --compress=z": "upager run --compress=zstd",
        "upager run --policy ws": "upager run --policy wsclock",
        "upager run -q -l 1G -- sha512s": "upager run -q -l 1G -- sha512sum",
        "upager run --limit=1G sha512s": "upager run --limit=1G sha512sum",
        "upager daemon --user": "upager daemon --user-jobs",
        "upager sim --cs": "upager sim --csv",
        "upager model ampl": "upager model amplification",
        "upager lab bel": "upager lab belady",
        "upager report job": "upager report job.rec",
    }

    def check(self, shell, setup):
        """Types each case and a tab into a real terminal."""
        (self.dir / "job.rec").touch()
        tmux = ["tmux", "-f", "/dev/null", "-S", self.dir / "tmux"]
        path = f"PATH={BUILD}/bin:/usr/bin:/bin"
        self.start([*tmux, "-D"], stdin=subprocess.DEVNULL)
        harness.wait_until((self.dir / "tmux").exists, "tmux")
        output(*tmux, "new-session", "-d", "-x", 200, "-c", self.dir, "env", path, *shell)
        output(*tmux, "send-keys", f"{setup}; PS1='> '; clear", "Enter")
        harness.wait_until(lambda: output(*tmux, "capture-pane", "-p").strip() == ">", "the prompt")
        for typed, completed in self.CASES.items():
            output(*tmux, "send-keys", "C-u", typed, "Tab")
            shown = re.compile(rf"(?m)^> {re.escape(completed)}=?$")
            harness.wait_until(lambda: shown.search(output(*tmux, "capture-pane", "-p")), completed)

    @harness.needs("tmux")
    def test_bash(self):
        self.check(["bash", "--norc"], f". {ROOT}/packaging/completion/upager.bash")

    @harness.needs("tmux", "zsh")
    def test_zsh(self):
        shutil.copy(ROOT / "packaging/completion/upager.zsh", self.dir / "_upager")
        self.check(["zsh", "-f"], "bindkey -e; fpath+=($PWD); autoload compinit; compinit -u")


class Confined(sharing.TestCase):
    def daemon_command(self, *arguments):
        unit = (ROOT / "packaging/systemd/upager.service.in").read_text()
        kept = re.search(r"CapabilityBoundingSet=(.*)", unit)[1].lower().replace("cap_", ",+")
        confine = ["setpriv", "--no-new-privs", f"--bounding-set=-all{kept.replace(' ', '')}"]
        return [*confine, *super().daemon_command(*arguments)]

    def test_a_strangers_shim_in_a_folder_above_is_not_loaded(self):
        os.chown(self.bin.parent / "lib/libupager-preload.so", sharing.OUTSIDER, -1)
        self.assert_refused(harness.run([self.upager, "run", "true"]), "not beside")

    def test_the_daemon_needs_no_capability_that_its_unit_drops(self):
        self.socket = self.bin / "socket"
        self.start_daemon()
        self.assert_status(self.run_as(sharing.FIRST, [self.bin / "fork_copy_on_write"]))
        self.assert_workers_moved(harness.MIB)

    def test_a_job_runs_under_the_seccomp_profile(self):
        profile = ROOT / "packaging/docker/seccomp.json"
        confine = [harness.PYTHON, ROOT / "tests/system/confine.py", profile]
        refused = harness.run([*confine, "unshare", "--mount", "true"])
        if refused.status == paging.EXIT_SKIP:
            self.skipTest(refused.stderr)
        self.assertIn("not implemented", refused.stderr)
        job = [harness.UPAGER, "run", "-l", "16M", harness.program("fork_copy_on_write")]
        self.assert_paged(self.finish(self.start([*confine, *job])))
