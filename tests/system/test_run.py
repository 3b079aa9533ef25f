"""The command line of `upager run` and `upager doctor`: statuses, sizes, signals and refusals."""

import errno
import json
import os
import re
import shutil
import signal
import subprocess

import harness
import paging
from harness import MIB, upager

SYS_USERFAULTFD = 323
STATS_KEYS = """limit_bytes peak_resident_bytes zero_faults soft_faults major_faults write_faults
    pages_read pages_written read_requests write_requests frames_scanned""".split()


class Usage(harness.TestCase):
    def test_help_and_version(self):
        self.assertRegex(upager("--version").stdout, r"^upager \d+\.\d+\.\d+\n$")
        self.assertRegex(upager("--help").stdout, r"(?s)\brun\b.*\bdoctor\b")
        result = upager("run", "--help")
        self.assert_status(result)
        names = "limit swap-dir swap-max policy track cleaner prefetch compress page-size subpage"
        for name in [*names.split(), "stats", "record", "stacks", "socket", "quiet"]:
            self.assertIn(f"--{name}", result.stdout)

    def refused(self, *arguments, because, **settings):
        with self.subTest(arguments):
            result = upager("run", *arguments, "--", "echo", "ran", **settings)
            self.assert_refused(result, because)
            self.assertEqual(result.stdout, "")

    def test_no_command(self):
        self.assert_refused(upager("run"), "command")
        self.assert_refused(upager("run", "--limit", "64M", "--"), "command")
        self.assert_refused(upager("run", "--limit"), "--limit")

    def test_bad_sizes(self):
        for size in "", "-5M", "64X", "M", "1e99G", "99999999999999999999", "nan", "64M5":
            self.refused("--limit", size, because="limit")
        for size in "0", "64", "4K", "7M":
            self.refused("--limit", size, because=r"8 ?M")
        self.refused(because="UPAGER_LIMIT", env={"UPAGER_LIMIT": "lots"})

    def test_bad_options(self):
        self.refused("--limt", "64M", because="--limt")
        self.refused("--policy", "best", because="best")
        self.refused("--policy", "lru", because="lru")
        self.refused("--policy", "esc:colour=red", because="colour")
        self.refused("--track", "psychic", because="uffd")
        self.refused("--cleaner", "maybe", because="off")
        self.refused("--compress", "zip", because="lz4")
        for size in "2K", "12K", "4M":
            self.refused("--page-size", size, because="page")


class Statuses(paging.TestCase):
    def test_the_commands_own(self):
        for status in 0, 1, 42, 125, 255:
            result = self.run_paged(["sh", "-c", f"exit {status}"], options=["--quiet"])
            self.assert_status(result, status)
            self.assertEqual(result.stderr, "")

    def test_death_by_signal_is_passed_on(self):
        for number in signal.SIGTERM, signal.SIGKILL, signal.SIGUSR1:
            self.assert_status(self.run_paged(["sh", "-c", f"kill -{number} $$"]), -number)

    def test_not_found(self):
        for name in "no-such-command", self.dir / "missing", "":
            result = self.run_paged([name])
            self.assert_status(result, 127)
            self.assertRegex(result.stderr, f"^upager: .*{name}")

    def test_cannot_be_run(self):
        (self.dir / "data").write_text("text")
        for path in self.dir / "data", self.dir:
            result = self.run_paged([path])
            self.assert_status(result, 126)
            self.assertRegex(result.stderr, f"^upager: .*{path}")

    def test_scripts_run_with_or_without_an_interpreter_line(self):
        for first_line in "#!/bin/sh", "":
            script = self.executable("script", f"{first_line}\nexit 9\n".encode())
            self.assert_status(self.run_paged([script]), 9)

    def executable(self, name, content):
        path = self.dir / name
        path.write_bytes(content)
        path.chmod(0o755)
        return path

    def test_a_static_command_is_refused(self):
        static = harness.program("static_binary")
        for command in static, self.executable("script", f"#!{static}\n".encode()):
            result = self.run_paged([command])
            self.assert_refused(result, "static")
            self.assertEqual(result.stdout, "")

    def test_a_static_descendant_gets_one_warning(self):
        command = ["sh", "-c", '"$0"; "$0"', harness.program("static_binary")]
        result = self.run_paged(command, options=["--quiet"])
        self.assert_status(result)
        self.assertEqual(result.stdout, "verified\n" * 2)
        self.assertEqual(len(re.findall(r"(?m)^upager: .*static_binary", result.stderr)), 1, result)

    @harness.needs_root
    def test_a_setuid_command_is_refused(self):
        path = shutil.copy("/bin/true", self.dir)
        os.chown(path, harness.NOBODY, harness.NOBODY)
        os.chmod(path, 0o4755)
        self.assert_refused(self.run_paged([path]), "set-?u|set-user")

    def test_another_architecture_is_refused(self):
        image = bytearray(harness.program("large_bss").read_bytes())
        image[18:20] = (183).to_bytes(2, "little")  # e_machine: AArch64
        self.assert_refused(self.run_paged([self.executable("arm", image)]), "architecture|x86")

    def test_unusable_paths_are_refused_before_the_command_runs(self):
        missing = self.dir / "missing/file"
        for option in "--swap-dir", "--stats", "--record", "--socket":
            with self.subTest(option):
                result = upager("run", option, missing, "echo", "ran")
                self.assert_refused(result, re.escape(str(missing)))
                self.assertEqual(result.stdout, "")


class Transparency(paging.TestCase):
    def test_options_stop_at_the_command(self):
        words = ["--limit", "", "a b", "--", "-q", "\udcff"]
        result = upager("run", "-l", "16M", "printf", "[%s]", *words)
        self.assertEqual(result.stdout, "[--limit][][a b][--][-q][\ufffd]")

    def test_standard_streams(self):
        result = self.run_paged(["sh", "-c", "cat; echo error >&2"], 16, ["-q"], stdin="input")
        self.assertEqual((result.stdout, result.stderr), ("input", "error\n"))

    def same_as_native(self, outer, inner):
        native = harness.run(["sh", "-c", outer, "sh", *inner])
        paged = harness.run(["sh", "-c", outer, "sh", harness.UPAGER, "run", "-q", *inner])
        self.assertEqual(str(paged), str(native))

    def test_descriptors_are_inherited_and_none_is_added(self):
        self.same_as_native('"$@" 7</dev/null', ["ls", "/proc/self/fd"])

    def test_closed_standard_streams_stay_closed(self):
        self.same_as_native('"$@" <&- 2>&-', ["ls", "/proc/self/fd"])

    def test_ignored_and_blocked_signals_are_inherited(self):
        outer = 'env --ignore-signal=HUP,CHLD --block-signal=USR1 "$@"'
        self.same_as_native(outer, ["grep", "-E", "^Sig(Ign|Blk)", "/proc/self/status"])

    def test_limits_and_umask_are_inherited(self):
        inner = ["sh", "-c", "umask; ulimit -n; ulimit -c; cat /proc/self/oom_score_adj"]
        self.same_as_native('umask 027; ulimit -S -n 200; "$@"', inner)

    def test_a_closed_pipe_ends_the_writer(self):
        self.same_as_native('"$@" | head -n 1', ["yes"])

    def test_the_output_closes_when_the_command_exits(self):
        command = ["sh", "-c", "sleep 60 >&- 2>&- & echo started"]
        job = self.start_paged(command, stdout=subprocess.PIPE, stderr=subprocess.STDOUT)
        self.assert_status(job.wait())
        os.set_blocking(job.process.stdout.fileno(), False)
        self.assertIn(b"started", job.process.stdout.read())
        harness.wait_until(lambda: job.process.stdout.read() == b"", "the end of the output", 2)

    def test_signals_to_the_wrapper_reach_the_command(self):
        for name in "TERM", "INT", "HUP", "QUIT", "USR1", "USR2":
            with self.subTest(name):
                script = f"trap 'exit 33' {name}; echo ready; while :; do sleep 0.02; done"
                job = self.start_paged(["sh", "-c", script])
                job.wait_for_output("ready")
                os.kill(job.pid, signal.Signals[f"SIG{name}"])
                self.assert_status(self.finish(job), 33)

    def test_sigterm_to_the_whole_group_leaves_the_pager_serving(self):
        job = self.start_paged(
            ["env", "--ignore-signal=TERM", harness.program("obey")], stdin=subprocess.PIPE
        )
        job.wait_for_output("ready")
        os.killpg(job.pid, signal.SIGTERM)
        job.process.stdin.write(b"read\n")
        job.process.stdin.close()
        self.assert_paged(self.finish(job))


class Reports(paging.TestCase):
    def limit_bytes(self, *options, **settings):
        stats = self.dir / "stats.json"
        self.assert_status(upager("run", *options, "--stats", stats, "true", **settings))
        return json.loads(stats.read_text())["limit_bytes"]

    def test_size_spellings(self):
        for size in "512M", "512m", "512MiB", "512 MB", "512Mi", "0.5G", "524288K", "536870912":
            self.assertEqual(self.limit_bytes("--limit", size), 512 * MIB, size)
        memory = os.sysconf("SC_PHYS_PAGES") * 4096
        self.assertAlmostEqual(self.limit_bytes("--limit=10%"), memory / 10, delta=MIB)
        self.assertTrue(8 * MIB <= self.limit_bytes() <= 0.75 * memory)

    @harness.needs_userfaultfd
    def test_tracker_spellings(self):
        stats = self.dir / "stats.json"
        spellings = {"auto": "uffd", "AUTO": "uffd", "Uffd": "uffd", "UFFD-Async": "uffd-async"}
        for spelling, name in spellings.items():
            self.assert_status(upager("run", "--track", spelling, "--stats", stats, "true"))
            self.assertEqual(json.loads(stats.read_text())["tracker"], name)
        for name in re.search(r"--track (\S+)", upager("run", "--help").stdout)[1].split("|"):
            self.assertNotIn("no tracker", upager("run", "--track", name, "true").stderr)

    def test_a_flag_overrides_its_variable(self):
        variable = {"UPAGER_LIMIT": "32M"}
        self.assertEqual(self.limit_bytes(env=variable), 32 * MIB)
        self.assertEqual(self.limit_bytes("-l", "48M", env=variable), 48 * MIB)

    def test_statistics_can_follow_the_commands_output(self):
        for name in "-", "/dev/stdout":
            for redirection in "", "| cat":
                script = f'(echo a; "$0" run -q --stats {name} echo b; echo c) {redirection}'
                result = harness.run(["sh", "-c", script, harness.UPAGER], cwd=self.dir)
                first, second, *document, last = result.stdout.splitlines()
                self.assertEqual([first, second, last], ["a", "b", "c"])
                self.assertEqual(json.loads("".join(document))["version"], 1)
        self.assertEqual(list(self.dir.iterdir()), [])

    def test_a_recording_is_kept_apart_from_the_commands_output(self):
        for name in "-", "/dev/stdout":
            self.assert_refused(upager("run", "--record", name, "true", cwd=self.dir), "--record")

    def test_outputs_spare_files_that_are_still_wanted(self):
        script, recording = self.dir / "job.sh", self.dir / "job.rec"
        script.write_text("true\n")
        self.assert_status(upager("run", "--record", recording, "true"))
        before = recording.read_bytes()
        for option in "--record", "--stats":
            self.assert_refused(upager("run", option, script, "sh", script), "command names")
            self.assert_refused(upager("run", option, "--stacks", "true"), "like an option")
        self.assert_refused(upager("run", "--stats", recording, "true"), "recording")
        self.assert_refused(upager("sim", "--refs", "1,2", "--html", recording), "recording")
        self.assertEqual((script.read_text(), recording.read_bytes()), ("true\n", before))

    def test_a_recording_in_progress_is_not_overwritten(self):
        recording = self.dir / "job.rec"
        result = upager("run", harness.UPAGER, "run", "true", env={"UPAGER_RECORD": recording})
        self.assert_refused(result, "another job is recording")
        self.assert_status(upager("report", recording))

    def test_statistics_agree_with_the_kernel(self):
        stats_file = self.dir / "stats.json"
        servant = paging.Servant(self, options=["--stats", stats_file])
        servant.order("read", "write", "read")
        result = servant.dismiss()
        stats = json.loads(stats_file.read_text())
        self.assertEqual(stats["version"], 1)
        for key in STATS_KEYS:
            self.assertIsInstance(stats[key], int, key)
        for key, kernel in ("pages_read", result.read_bytes), ("pages_written", result.written_bytes):
            self.assertAlmostEqual(stats[key] * 4096, kernel, delta=kernel / 10, msg=key)
        if not harness.SANITIZED:
            self.assertAlmostEqual(stats["peak_resident_bytes"], result.peak_bytes, delta=8 * MIB)
        self.assertEqual(len(stats["evictions_by_class"]), 4)
        self.assertGreater(sum(stats["evictions_by_class"]), paging.BIG_BYTES / 4096)
        latency = stats["fault_latency_us"]
        self.assertTrue(0 < latency["p50"] <= latency["p99"] <= latency["max"], latency)
        self.assertRegex(result.stderr, r"(?s)^upager: .*16 MiB.*fault")

    def test_swap_in_memory_gets_a_warning(self):
        if harness.run(["stat", "-f", "-c", "%T", "/dev/shm"]).stdout != "tmpfs\n":
            self.skipTest("/dev/shm is no tmpfs")
        result = upager("run", "-q", "--swap-dir", "/dev/shm", "true")
        self.assert_status(result)
        self.assertRegex(result.stderr, r"^upager: .*(tmpfs|memory)")
        self.assertEqual(upager("run", "-q", "true", env={"TMPDIR": "/dev/shm"}).stderr, "")

    def test_doctor_finds_nothing_in_the_way(self):
        result = upager("doctor")
        self.assert_status(result)
        for topic in "userfaultfd", "soft-dirty", "io_uring", "swap":
            self.assertIn(topic, result.stdout)


class WithoutPrivilege(harness.TestCase):
    def setUp(self):
        super().setUp()
        self.bin = self.public_build("deny_call") / "bin"
        self.user = harness.NOBODY if os.geteuid() == 0 else None
        if self.user is None and harness.has_privilege():
            self.skipTest("this user has CAP_SYS_PTRACE and cannot become another")

    def both_explain(self, prefix, pattern):
        command = [*prefix, self.bin / "upager"]
        result = harness.run([*command, "run", "--mechanism=kernel", "echo", "ran"], user=self.user)
        if result.status == 0 and not prefix:
            self.skipTest("a shared daemon serves this user")
        self.assert_refused(result, pattern)
        self.assertEqual(result.stdout, "")
        self.assertRegex(harness.run([*command, "doctor"], user=self.user).stdout, pattern)

    @harness.not_under("protect", "the filter is named first")
    def test_the_missing_privilege_is_named_with_its_fix(self):
        self.both_explain([], r"CAP_SYS_PTRACE[\s\S]*sudo|sudo[\s\S]*CAP_SYS_PTRACE")

    def test_a_seccomp_profile_is_named(self):
        for error in errno.EPERM, errno.ENOSYS:
            self.both_explain([self.bin / "deny_call", SYS_USERFAULTFD, error], "seccomp")
