"""One limit covers the whole tree, however its processes start, change and end."""

import os
import re
import select
import shlex
import subprocess

import harness
import paging
import processes
from paging import behaviour


class Descriptors(paging.TestCase):
    test_close_all = behaviour("close_descriptors")
    test_dup2_over_all = behaviour("replace_descriptors")
    test_none_free = behaviour("no_free_descriptors")


class EmptyEnvironment(paging.TestCase):
    def test_every_libc_call_that_starts_a_program(self):
        calls = "execve execv execvp execvpe execl execle execlp fexecve execveat"
        for call in [*calls.split(), "posix_spawn", "posix_spawnp", "system", "popen"]:
            with self.subTest(call):
                self.assert_paged(self.run_paged([harness.program("empty_environment"), call]))

    def test_env_i(self):
        self.assert_native_results(["env", "-i", harness.program("large_bss")])

    def test_a_raw_exec_is_limited_or_named(self):
        command = [harness.program("empty_environment"), "raw"]
        result = self.run_paged(command, options=["--quiet"])
        self.assert_status(result)
        if not re.search(r"(?m)^upager: .*empty_environ", result.stderr):
            self.assert_paged(result)


class Fork(paging.TestCase):
    test_copy_on_write = behaviour("fork_copy_on_write")
    test_while_other_threads_fault = behaviour("fork_while_faulting")
    test_handlers_that_wait_for_an_allocating_thread = behaviour("fork_handlers")
    test_eight_workers = behaviour("fork_workers")
    test_libc_clone = behaviour("raw_fork", "clone")
    test_fork_without_handlers = behaviour("raw_fork", "_Fork")
    test_clone_through_syscall = behaviour("raw_fork", "syscall")
    test_fork_by_instruction = behaviour("raw_fork", "instruction")
    test_clone_vm = behaviour("clone_shared_memory")
    test_vfork_and_posix_spawn = behaviour("spawn")
    test_exec = behaviour("exec_chain")
    test_exec_straight_after_fork = behaviour("fork_then_exec")


class Children(paging.TestCase):
    test_a_stopped_child = behaviour("stopped_child")
    test_wait_for_any_child = behaviour("wait_any_child")
    test_a_thousand_children_of_a_large_parent = behaviour("short_children")

    @harness.needs("make")
    def test_make_with_two_thousand_jobs(self):
        targets = " ".join(f"job{number}" for number in range(2000))
        (self.dir / "Makefile").write_text(
            f"all: large {targets}\n\t@echo made\n"
            f"large:\n\t@{harness.program('malloc_sizes')}\n"
            "job%:\n\t@/bin/true\n"
        )
        result = self.run_paged(["make", "-s", "-j8", "-C", self.dir])
        self.assert_paged(result)
        self.assertEqual(result.stdout, "made\n")

    def test_a_daemon_stays_served_after_the_command_exits(self):
        job = self.start_paged([harness.program("daemonise")], stdin=subprocess.PIPE)
        self.assert_status(job.wait())
        self.assertTrue(job.pids("daemonise"))
        job.process.stdin.close()
        job.wait_for_output("verified")
        self.assert_paged(self.finish(job))

    def test_upager_inside_upager(self):
        for outer, inner in (16, 128), (128, 16):
            with self.subTest(outer=outer, inner=inner):
                command = [harness.UPAGER, "run", "--limit", f"{inner}M", "--"]
                result = self.run_paged([*command, harness.program("fork_copy_on_write")], outer)
                self.assert_paged(result, 16)


class Identity(paging.TestCase):
    """Each change is made both before the process has an agent and after."""

    def change(self, kind):
        for moment in "early", "late":
            with self.subTest(moment):
                self.assert_native_results([harness.program("change_identity"), kind, moment])

    def test_setuid(self):
        self.change("setuid")

    def test_undumpable(self):
        self.change("undumpable")

    def test_chroot(self):
        self.change("chroot")

    @harness.not_under("user", "a forked child needs a userfaultfd of its own")
    def test_own_seccomp_filter(self):
        self.change("seccomp")

    def test_user_namespace(self):
        self.change("user_namespace")

    def test_pid_namespace(self):
        self.change("pid_namespace")

    def test_network_namespace(self):
        self.change("network_namespace")

    def test_mount_namespace(self):
        self.change("mount_namespace")

    @harness.needs_root
    def test_exec_as_another_user(self):
        build = self.public_build("large_bss")
        become = ["setpriv", f"--reuid={harness.NOBODY}", f"--regid={harness.NOBODY}"]
        command = [*become, "--clear-groups", build / "bin/large_bss"]
        self.assert_paged(self.run_paged(command, executable=build / "bin/upager"))


class Signals(paging.TestCase):
    test_handlers_that_fault = behaviour("signal_handlers")
    test_exec_on_a_small_alternate_stack = behaviour("exec_from_handler")
    test_none_lost_and_none_added = behaviour("signals_untouched")


class Terminal(paging.TestCase):
    """An interactive shell on a pseudo-terminal, with job control."""

    def setUp(self):
        super().setUp()
        self.terminal, other_end = os.openpty()
        self.addCleanup(os.close, self.terminal)
        self.screen = ""
        shell = ["setsid", "--ctty", "bash", "--norc", "--noediting", "+o", "history", "-i"]
        ends = {"stdin": other_end, "stdout": other_end, "stderr": other_end}
        self.shell = self.start(shell, env={"PS1": "prompt> "}, start_new_session=False, **ends)
        os.close(other_end)
        self.expect("prompt> ")

    def type(self, keys):
        os.write(self.terminal, keys.encode())

    def expect(self, text):
        def shown():
            while select.select([self.terminal], [], [], 0)[0]:
                self.screen += os.read(self.terminal, 4096).decode(errors="replace")
            return text in self.screen

        try:
            harness.wait_until(shown, repr(text))
        except AssertionError as error:
            self.fail(f"{error}; the screen ends with:\n{self.screen}")
        self.screen = self.screen.partition(text)[2]

    def launch(self, *command):
        words = [harness.UPAGER, "run", "--limit", "16M", "--swap-dir", self.swap_dir, *command]
        self.type(shlex.join(map(str, words)) + "\n")
        self.expect("ready\r\n")

    def expect_status(self, status):
        self.expect("prompt> ")
        self.type("echo status $?; exit\n")
        harness.wait_until(lambda: not self.shell.pids(), "the shell and the job to end")
        self.assertIn(f"status {status}\r\n", self.screen + os.read(self.terminal, 4096).decode())

    def test_ctrl_c_ends_the_job(self):
        self.launch(harness.program("churn"))
        self.type("\x03")
        self.expect_status(130)

    def test_ctrl_c_arrives_once_and_paging_goes_on(self):
        script = self.dir / "count.py"
        script.write_text(
            "import hashlib, os, signal, sys\n"
            "data = os.urandom(64 << 20); digest = hashlib.md5(data).digest()\n"
            "signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT]); print('ready')\n"
            "signal.sigwait([signal.SIGINT])\n"
            "intact = hashlib.md5(data).digest() == digest\n"
            "sys.exit(3 if intact and not signal.sigpending() else 1)\n"
        )
        self.launch(harness.PYTHON, script)
        self.type("\x03")
        self.expect_status(3)

    def test_ctrl_z_then_fg(self):
        self.launch(harness.program("obey"))
        program = self.shell.find("obey")
        for count in 1, 3:
            self.type("read\n")
            self.expect(f"done {count}")
            self.type("\x1a")
            self.expect("Stopped")
            self.expect("prompt> ")
            self.await_state(program, "T")
            self.type("fg\n")
            harness.wait_until(lambda: processes.state(program) != "T", "the job to go on")
            self.type("write\n")
            self.expect(f"done {count + 1}")
        self.type("\x04")
        self.expect_status(0)
        self.assert_paged(self.finish(self.shell))
