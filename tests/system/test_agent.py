"""The agent is there when it is needed, keeps no privilege, and is otherwise out of the way."""

import os
import signal
import subprocess

import harness
import paging
import processes
import tiers
from paging import Servant, behaviour

# Every call that the shim or the agent makes, but for those that the test program needs.
CALLS = """open openat close stat fstat poll mprotect munmap rt_sigaction rt_sigprocmask ioctl
    pread64 sched_yield madvise nanosleep getpid socket connect sendmsg recvmsg getsockopt
    wait4 kill fcntl chdir getppid setsid sigaltstack munlock prctl gettid futex getdents64 tgkill
    waitid pipe2 prlimit64 process_vm_readv seccomp userfaultfd close_range clock_gettime
    process_madvise mlock2""".split()


class ClosedDoors(paging.TestCase):
    test_no_more_processes = behaviour("closed_doors", "processes")
    test_no_more_processes_for_the_next_user = behaviour("closed_doors", "processes-then-user")
    test_no_more_files = behaviour("closed_doors", "files")
    test_no_more_address_space = behaviour("closed_doors", "address-space")
    test_no_sockets = behaviour("closed_doors", "sockets")
    test_a_new_pid_namespace = behaviour("closed_doors", "pid-namespace")

    @harness.needs_root
    def test_a_command_behind_unshare(self):
        self.assert_native_results(["unshare", "-p", harness.program("closed_doors"), "behind-unshare"])

    def assert_cause_is_named(self, command, cause):
        self.run_native(command)
        result = self.run_paged(command, options=["--quiet"])
        self.assert_status(result)
        self.assertRegex(result.stderr, rf"(?m)^upager: closed_doors is not being paged.*{cause}")
        self.assertNotRegex(result.stderr, "stacks|raise --limit")

    def test_a_filter_that_a_child_inherits_is_named(self):
        self.assert_cause_is_named([harness.program("closed_doors"), "sockets-in-child"], "seccomp")

    @harness.not_under("protect", "the container refuses namespaces")
    def test_a_pid_namespace_with_no_way_back_is_named(self):
        command = ["unshare", "-Urp", harness.program("closed_doors"), "behind-unshare"]
        self.assert_cause_is_named(command, "pid namespace")

    def refuse(self, number):
        """In a pid namespace of its own, beside a process that no signal may reach."""
        script = 'sleep 600 & "$@"; status=$?; kill $! && wait $!; echo "bystander $?"; exit $status'
        apart = ["unshare", "--pid", "--fork", "--mount-proc", "sh", "-c", script, "sh"]
        job = [harness.UPAGER, "run", "-l", "8M", "--swap-dir", self.swap_dir]
        result = self.finish(self.start([*apart, *job, harness.program("refuse_one_call"), number]))
        self.assertIn(f"bystander {128 + signal.SIGTERM}", result.stdout)
        self.assert_right_or_ended_safely(result, "seccomp|agent|refused")

    @harness.needs_root
    def test_a_refused_getpid_is_not_taken_for_every_process(self):
        self.refuse(harness.system_call_numbers()["getpid"])

    @harness.needs_root
    def test_a_summons_that_cannot_be_blocked_does_not_wait_for_its_own_thread(self):
        for _ in range(4):
            self.refuse(harness.system_call_numbers()["rt_sigprocmask"])

    @tiers.slow
    @harness.needs_root
    @harness.time_limit(600)
    def test_any_one_call_may_be_refused(self):
        numbers = harness.system_call_numbers()
        for name in CALLS:
            with self.subTest(name):
                self.refuse(numbers[name])


class Companion(paging.TestCase):
    test_no_extra_thread_or_child = behaviour("alone_with_agent")

    def start_python(self, script):
        prologue = "import os, sys; data = os.urandom(48 << 20)\n"
        job = self.start_paged([harness.PYTHON, "-uc", prologue + script], stdin=subprocess.PIPE)
        job.wait_for_output("ready")
        return job

    @harness.needs_root
    def test_it_gives_up_what_the_program_does(self):
        job = self.start_python(
            "os.seteuid(1); os.seteuid(0); os.setgroups([]); os.setgid(2); os.setuid(3)\n"
            "print('ready'); sys.stdin.read(); data.count(b'x')"
        )
        status = processes.read(job.find(harness.AGENT), "status")
        for line in "Uid:\t3\t3\t3\t3", "Gid:\t2\t2\t2\t2", "CapPrm:\t" + "0" * 16, "Seccomp:\t2":
            self.assertIn(line + "\n", status)
        job.process.stdin.close()
        self.assert_paged(self.finish(job))

    def test_it_does_not_outlast_an_exec(self):
        job = self.start_python("os.execvp('sh', ['sh', '-c', 'echo ready; read line'])")
        self.assertEqual(job.pids(harness.AGENT), [])
        shell = job.find("sh")
        self.assertEqual(processes.read(shell, f"task/{shell}/children"), "")

    def test_it_does_not_outlast_an_exec_with_no_shim(self):
        job = self.start_python(
            "import ctypes; print('ready')\n"
            "words = (ctypes.c_char_p * 3)(b'sleep', b'60')\n"
            "ctypes.CDLL('libc.so.6').execve(b'/bin/sleep', words, None)"
        )
        job.find("sleep")
        harness.wait_until(lambda: not job.pids(harness.AGENT), "the agent to go")
        self.assertTrue(job.pids("sleep"))

    def test_an_idle_one_that_is_killed_is_replaced(self):
        servant = Servant(self)
        agent = servant.job.find(harness.AGENT)
        harness.wait_until(lambda: "futex" in processes.read(agent, "wchan"), "it to sleep")
        os.kill(agent, signal.SIGKILL)
        servant.send("grow", "read")
        self.assert_right_or_ended_safely(servant.dismiss(), "killed")
