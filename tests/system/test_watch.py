"""`stat`, `limit` and `top` on running jobs; `top` in a real terminal."""

import json
import os
import re
import shlex
import signal
import time
import unittest

import harness
import paging
import processes

MIB = harness.MIB
ENDLESS = [harness.WORKLOAD, "zipf", "random", 48, 10**9]
ODD_TEXT = "\x1b]0;title\x07 é\udcff"


class Watching(harness.TestCase):
    def stat(self, *arguments):
        result = harness.upager("stat", "--json", *arguments)
        self.assert_status(result)
        return json.loads(result.stdout)

    def start_faulting(self, limit_mib=16, command=ENDLESS, **settings):
        job = self.start_paged(command, limit_mib, **settings)
        harness.wait_until(job.sockets, "the job's socket")
        harness.wait_until(lambda: self.stat(job.pid)["major_faults"] > 0, "major faults")
        return job

    def stop_daemon(self, job):
        os.kill(job.find("upager-daemon"), signal.SIGSTOP)


class Stat(Watching):
    def test_any_process_of_the_job_names_it(self):
        job = self.start_faulting()
        worker = job.find("workload")
        first, second = self.stat(job.pid), self.stat(worker)
        self.assertEqual((first["version"], first["limit_bytes"]), (1, 16 * MIB))
        self.assertEqual((first["pid"], second["pid"]), (job.pid, job.pid))
        self.assertGreater(second["elapsed_us"], first["elapsed_us"])

        def process():
            return next(p for p in self.stat(worker)["processes"] if p["pid"] == worker)

        self.assertEqual(process()["name"], "workload")
        harness.wait_until(lambda: process()["evicted_bytes"] > 24 * MIB, "pages to be evicted")
        self.assertRegex(harness.upager("stat", job.pid).stdout, r"Memory +[\d.]+ MiB of 16 MiB")

    def test_a_process_keeps_its_name_when_its_main_thread_ends(self):
        script = """if True:
            import ctypes, threading, time
            memory = bytearray(40 << 20)
            threading.Thread(target=time.sleep, args=[600]).start()
            ctypes.CDLL(None).pthread_exit(None)"""
        job = self.start_paged([harness.PYTHON, "-c", script])
        pid = job.find("python3")
        harness.wait_until(lambda: "zombie" in processes.read(pid, "status"), "main to end")
        time.sleep(0.5)
        self.assertEqual([row["name"] for row in self.stat(job.pid)["processes"]], ["python3"])

    def test_the_command_line_stays_text(self):
        job = self.start_faulting(command=["env", f"ODD={ODD_TEXT}", *ENDLESS])
        self.assertIn("ODD=?]0;title? é?", harness.upager("stat", job.pid).stdout)
        self.assertIn("ODD=\x1b]0;title\x07 é\ufffd", self.stat(job.pid)["command"])

    @harness.needs_root
    def test_the_only_job_needs_no_pid(self):
        # Abstract sockets belong to a network namespace, so a new one hides everyone else's jobs.
        script = """
            "$0" stat
            start() {
                "$0" run -l 16M --swap-dir "$1" -- sleep 60 &
                until "$0" stat $! >/dev/null 2>&1; do sleep 0.01; done
            }
            start "$1"; "$0" limit 24M; "$0" stat; "$0" stat --socket /no/daemon
            start "$1"; "$0" stat"""
        result = harness.run(["unshare", "--net", "sh", "-c", script, harness.UPAGER, self.swap_dir])
        self.assertRegex(result.stdout, r"(?s)from 16 MiB to 24 MiB.*sleep 60.* of 24 MiB")
        self.assert_refused(result, r"no job of yours.*at /no/daemon.*2 jobs are running.*sleep 60")

    def test_a_stopped_daemon_does_not_hang_it(self):
        job = self.start_faulting()
        self.stop_daemon(job)
        self.assert_refused(harness.upager("stat", job.pid, timeout=20), "does not answer")

    @harness.needs_root
    def test_another_user_is_refused(self):
        job = self.start_faulting()
        upager = self.public_build() / "bin/upager"
        for words in (["stat", job.pid], ["limit", job.pid, "32M"]):
            self.assert_refused(harness.run([upager, *words], user=harness.NOBODY), "user|owner")
        self.assertEqual(self.stat(job.pid)["limit_bytes"], 16 * MIB)

    def test_misuse_is_named(self):
        for words, cause in [
            (["stat", "python3"], "not a process id"),
            (["stat", "0"], "not a process id"),
            (["stat", "1", "2"], "too many"),
            (["stat", "--jsno"], "no option '--jsno'"),
            (["stat", "--socket"], "needs a value"),
            (["stat", 2**31 - 1], "not part of a running job|does not answer"),
            (["limit"], "limit is missing"),
            (["limit", "1234"], "limit is missing"),
            (["limit", "1234", "lots"], "does not start with a number"),
            (["limit", "1234", "-5M"], "negative"),
            (["top"], "needs a terminal"),
        ]:
            with self.subTest(words):
                self.assert_refused(harness.upager(*words), cause)


@unittest.skipIf(harness.SANITIZED, "a sanitizer's memory hides the job's")
class Limit(Watching):
    def test_the_kernels_count_follows_the_limit(self):
        job = self.start_faulting(64, [harness.WORKLOAD, "seq", "random", 96, 10**9])
        harness.wait_until(lambda: job.sample() > 48 * MIB, "the job to fill its limit")
        self.assert_status(harness.upager("limit", job.pid, "12M"))
        harness.wait_until(lambda: job.sample() < 12 * MIB + harness.SLACK_BYTES, "it to shrink")
        self.assert_status(harness.upager("limit", job.find("workload"), "0.25 GiB"))
        harness.wait_until(lambda: job.sample() > 80 * MIB, "it to grow", 60)
        self.assertEqual((job.stdout(), self.stat(job.pid)["limit_bytes"]), ("", 256 * MIB))

    def test_an_unworkable_limit_changes_nothing(self):
        job = self.start_faulting()
        self.assert_refused(harness.upager("limit", job.pid, "1M"), r"8 ?M")
        self.assertEqual(self.stat(job.pid)["limit_bytes"], 16 * MIB)

    def test_a_limit_that_the_swap_file_cannot_follow_is_refused(self):
        servant = paging.Servant(self, 128, ["--swap-max", "4M"])
        harness.wait_until(lambda: self.stat(servant.job.pid)["resident_bytes"] > 60 * MIB, "a count")
        self.assert_refused(harness.upager("limit", servant.job.pid, "16M"), "room for 4 MiB")
        self.assert_status(harness.upager("limit", servant.job.pid, "256M"))
        servant.order("read")
        result = servant.dismiss()
        self.assert_status(result)
        self.assertIn("the limit was changed to 256 MiB", result.stderr)


@harness.needs("tmux")
class Top(Watching):
    def tmux(self, *words):
        result = harness.run(["tmux", "-u", "-S", self.dir / "tmux", *words])
        self.assert_status(result)
        return result.stdout

    def open_top(self, job, variables="LC_ALL=C.UTF-8"):
        self.start(["tmux", "-D", "-f", "/dev/null", "-S", self.dir / "tmux"])
        harness.wait_until((self.dir / "tmux").exists, "tmux")
        top = shlex.join([str(harness.UPAGER), "top", str(job.pid)])
        script = f"env -u NO_COLOR {variables} {top}; echo status $?; stty; sleep 100"
        self.tmux("new-session", "-d", "-x", 80, "-y", 24, "bash", "-c", f"trap : INT; {script}")

    def screen(self, pattern, *options):
        """Waits until the terminal shows the pattern, and returns what it shows."""
        shown = []

        def matches():
            shown.append(self.tmux("capture-pane", "-p", *options))
            return re.search(pattern, shown[-1])

        try:
            harness.wait_until(matches, repr(pattern))
        except AssertionError as failure:
            self.fail(f"{failure}\n{shown[-1]}")
        return shown[-1]

    def assert_left_cleanly(self):
        self.assertNotRegex(self.screen(r"status 0\nspeed.*\n"), r"-echo\b|-icanon|Faults")

    def test_it_shows_the_job_and_the_hand_moves(self):
        self.open_top(self.start_faulting(options=["--policy", "esc"]))
        shown = self.screen(r"major [1-9][\d.]*k?/s(?s:.*)q quit")
        for part in ("of 16 MiB", "I/O +in [1-9]", "p99 [1-9]", r"used dirty \d+%", "MiB .* workload"):
            self.assertRegex(shown, part)
        self.assertRegex(self.screen("Frames", "-e"), r"\x1b\[3[36]m")
        places = set()

        def hand_has_moved():
            frames = self.screen(r"[░▒▓█·]E|E[░▒▓█·]").partition("evicts")[2]
            places.add(frames.index("E"))
            return len(places) > 2

        harness.wait_until(hand_has_moved, "the hand to move")
        self.tmux("send-keys", "q")
        self.assert_left_cleanly()

    def test_it_follows_the_terminals_size(self):
        self.open_top(self.start_faulting())
        self.screen("q quit")
        for columns, rows, pattern in [
            (40, 20, r"(?s)Faults .*Frames.*workload\nq quit"),
            (1, 1, r"^\s*$"),
            (12, 5, r"Memory"),
            (160, 50, r"[░▒▓█·ECW]{160}"),
        ]:
            self.tmux("resize-window", "-x", columns, "-y", rows)
            self.screen(pattern)
        self.tmux("send-keys", "C-c")
        self.assert_left_cleanly()

    def test_it_needs_neither_colour_nor_unicode(self):
        job = self.start_faulting(command=["env", f"ODD={ODD_TEXT}", *ENDLESS])
        self.open_top(job, "NO_COLOR=1 LC_ALL=C")
        shown = self.screen(r"(?s)# used dirty.*q quit", "-e")
        self.assertIn("ODD=?]0;title? ???", shown)
        self.assertNotRegex(shown, r"\x1b\[(\d+;)*[34][0-8]|[^\x00-\x7f]")

    def test_it_leaves_when_the_job_ends(self):
        job = self.start_faulting()
        self.open_top(job)
        self.screen("q quit")
        os.kill(job.find("workload"), signal.SIGTERM)
        self.screen(f"job {job.pid} has ended")
        self.assert_left_cleanly()

    def test_keys_work_while_the_daemon_is_stopped(self):
        job = self.start_faulting()
        self.open_top(job)
        self.screen("q quit")
        self.stop_daemon(job)
        self.screen("the daemon does not answer")
        self.tmux("send-keys", "q")
        self.assert_left_cleanly()

    def test_an_unknown_terminal_is_named(self):
        self.open_top(self.start_faulting(), "TERM=dumb")
        self.screen(r"(?s)cannot draw on this terminal.*status 125")
