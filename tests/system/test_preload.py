"""LD_PRELOAD and UPAGER_LIMIT alone page a program, with no wrapper."""

import json
import os
import pathlib
import signal
import subprocess

import harness
import paging
import sharing
from harness import MIB

SHIM = "lib/libupager-preload.so"


def preloaded(test, command, root=harness.BUILD, **variables):
    """The command line that runs `command`, and nothing before it, with the shim."""
    variables = {"limit": "16M", "swap_dir": test.swap_dir} | variables
    settings = [f"UPAGER_{name.upper()}={value}" for name, value in variables.items()]
    return ["env", f"LD_PRELOAD={root / SHIM}", *settings, *command]


class Private(paging.TestCase):
    def run_preloaded(self, command, **variables):
        return self.finish(self.start(preloaded(self, command, **variables)))

    def start_servant(self, **variables):
        command = preloaded(self, [harness.program("obey")], **variables)
        job = self.start(command, stdin=subprocess.PIPE)
        job.wait_for_output("ready")
        return job

    def test_a_program_is_paged_and_its_statistics_are_there_when_it_exits(self):
        stats = self.dir / "stats.json"
        job = self.start(preloaded(self, paging.SKEWED, stats=stats, policy="clock"))
        job.process.wait(60 * harness.SLOWNESS)
        document = json.loads(stats.read_text())
        result = self.finish(job)
        self.assert_paged(result)
        self.assertNotIn("upager:", result.stderr)
        self.assertEqual((document["limit_bytes"], document["policy"]), (16 * MIB, "clock"))
        self.assertGreater(document["pages_read"], 0)

    def test_a_relative_path_lasts_through_a_change_of_directory(self):
        script = f"cd /; {harness.WORKLOAD} seq random 40 1; true"
        command = preloaded(self, ["sh", "-c", script], root=pathlib.Path("."))
        result = self.finish(self.start(command, cwd=harness.BUILD))
        self.assert_paged(result)
        self.assertEqual(result.stderr, "")

    def test_children_share_one_daemon_and_one_limit(self):
        one = f"{harness.WORKLOAD} seq random 40 1"
        job = self.start(preloaded(self, ["sh", "-c", f"{one} & env -i {one} && wait $!"]))
        harness.wait_until(lambda: len(job.pids("workload")) == 2, "both children")
        self.assertEqual(len(job.pids("upager-daemon")), 1)
        self.assert_paged(self.finish(job))

    def test_fork_and_wait_keep_their_meaning(self):
        for name in ("fork_copy_on_write", "wait_any_child"):
            self.assert_paged(self.run_preloaded([harness.program(name)]))

    def test_an_orphan_stays_paged(self):
        script = f"(sleep 0.3; {harness.WORKLOAD} seq random 48 1 && echo right) &"
        job = self.start(preloaded(self, ["sh", "-c", script]))
        job.wait_for_output("right")
        self.assert_paged(self.finish(job))

    def test_brief_parents_lose_no_orphan_and_leave_no_daemon(self):
        ask = f"sleep 0.2; {harness.UPAGER} stat $$ >/dev/null && echo served"
        for orphan in (f"({ask}) &", f"sh -c \"{ask}\" &") * 5:
            job = self.start(preloaded(self, ["sh", "-c", orphan]))
            job.wait_for_output("served")
            self.assert_status(self.finish(job))

    def test_the_status_and_the_pipes_are_the_programs(self):
        self.assert_status(self.run_preloaded(["sh", "-c", "exit 7"]), 7)
        job = self.start(preloaded(self, ["echo", "one"]), stdout=subprocess.PIPE)
        self.assertEqual(job.process.stdout.read(), b"one\n")
        self.assert_status(self.finish(job))

    def test_a_bad_variable_stops_the_program_before_it_runs(self):
        for variables, cause in [
            ({"limit": "lots"}, "UPAGER_LIMIT"),
            ({"limit": "1M"}, "8 MiB"),
            ({"policy": "best"}, "best"),
            ({"swap_dir": self.dir / "absent"}, "absent"),
        ]:
            result = self.run_preloaded(["echo", "ran"], **variables)
            self.assert_refused(result, cause)
            self.assertEqual(result.stdout, "")

    def test_a_full_swap_file_ends_the_program_with_125(self):
        self.assert_ended_safely(self.run_preloaded(paging.SKEWED, swap_max="4M"), "--swap-max")

    def test_a_killed_daemon_ends_the_program(self):
        job = self.start_servant()
        os.kill(job.find("upager-daemon"), signal.SIGKILL)
        result = self.finish(job)
        self.assertIn(result.status, (harness.PAGER_FAILED, -signal.SIGKILL))
        self.assertIn("pager was killed", result.stderr)

    def test_a_killed_program_leaves_its_statistics_and_nothing_else(self):
        stats = self.dir / "stats.json"
        job = self.start_servant(stats=stats)
        job.process.kill()
        self.finish(job)
        self.assertGreater(json.loads(stats.read_text())["pages_written"], 0)


class Shared(sharing.TestCase):
    def run_preloaded(self, user, program, **variables):
        command = preloaded(self, [self.bin / program], self.bin.parent, **variables)
        return self.finish(self.start(command, **sharing.as_user(user)))

    def test_a_member_needs_no_privilege(self):
        self.start_daemon()
        stats = self.dir / "stats.json"
        result = self.run_preloaded(
            sharing.FIRST, "fork_copy_on_write", socket=self.socket, stats=stats
        )
        self.assert_status(result)
        self.assert_within_limit(result, 16)
        self.assertGreater(json.loads(stats.read_text())["pages_read"], 0)
        self.assert_workers_moved(MIB)
        self.await_no_workers()

    def test_failures_reach_the_user_and_not_the_daemons_log(self):
        self.start_daemon()
        full = self.run_preloaded(sharing.FIRST, "obey", socket=self.socket, swap_max="4M")
        self.assert_refused(full, "--swap-max")
        self.assertNotIn("--swap-max", self.daemon.stderr())
        refused = self.run_preloaded(sharing.OUTSIDER, "obey", socket=self.socket)
        self.assert_refused(refused, "only the group")
