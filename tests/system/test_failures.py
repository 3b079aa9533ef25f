"""When something breaks, the job gives right results or ends with 125 and the cause."""

import contextlib
import os
import random
import resource
import signal
import socket
import struct
import time
import unittest

import harness
import paging
import processes
from harness import MIB
from paging import Servant

WIRE_MAGIC, WIRE_STATUS, WIRE_SET_LIMIT = 0x75706703, 2, 3
FULL = "swap.*(full|space)|No space|--swap-max"


def message(kind, address=0, size=0, value=0, magic=WIRE_MAGIC):
    return struct.pack("IIQQq", magic, kind, address, size, value)


class Swap(paging.TestCase):
    def test_swap_max_is_reached(self):
        result = self.run_paged([harness.program("large_bss")], options=["--swap-max", "16M"])
        self.assert_ended_safely(result, "--swap-max")
        self.assert_within_limit(result, 16)

    def test_the_disk_fills(self):
        # The small file system exists only in the job's own mount namespace.
        script = 'mount -t tmpfs -o size=16m none "$0" || exit 77; exec "$@"'
        prefix = ["unshare", "--mount", "sh", "-c", script, self.swap_dir]
        if harness.run([*prefix, "true"]).status != 0:
            self.skipTest("mounting a small file system needs CAP_SYS_ADMIN")
        options = ["--limit", "16M", "--swap-dir", self.swap_dir, "--swap-max", "1G"]
        job = self.start([*prefix, harness.UPAGER, "run", *options, harness.program("large_bss")])
        self.assert_ended_safely(self.finish(job), FULL)

    def test_writes_fail(self):
        for path in "auto", "threads":
            with self.subTest(path):
                servant = Servant(self, options=["--io", path])
                resource.prlimit(servant.daemon, resource.RLIMIT_FSIZE, (MIB, MIB))
                servant.send("write", "grow", "read")
                self.assert_ended_safely(servant.dismiss(), "swap file is full.*ulimit -f")

    def damage(self, harm, cause="swap file is corrupted"):
        servant = Servant(self)
        servant.order("read")
        with open(servant.swap_file(), "r+b", buffering=0) as file:
            harm(file.fileno())
            os.fsync(file.fileno())
        servant.send("read")
        result = servant.dismiss()
        self.assert_ended_safely(result, cause)
        self.assertNotIn("done 2", result.stdout)

    def test_a_bit_flips(self):
        def flip(file):
            # Some slots hold pages that are also resident, so one flip would not be sure to show.
            for offset in range(1000, os.fstat(file).st_size, 2 * MIB):
                os.pwrite(file, bytes([os.pread(file, 1, offset)[0] ^ 1]), offset)

        self.damage(flip)

    def test_slots_hold_other_pages(self):
        self.damage(lambda file: os.pwrite(file, os.pread(file, 32 * MIB, 4096), 0))

    def test_the_file_is_cut_short(self):
        self.damage(lambda file: os.ftruncate(file, 0), "cannot read the swap|is corrupted")


class Kills(paging.TestCase):
    """The program forks all the time, so most kills land in or near a fork."""

    ROUNDS = 2 if harness.SANITIZED else 5

    def kill(self, *names):
        """Yields the result of each round."""
        for seed in range(self.ROUNDS):
            job = self.start_paged([harness.program("churn")])
            job.find("churn")
            if seed > 0:  # The first round strikes while the memory is still being filled.
                job.wait_for_output("ready")
            time.sleep(random.Random(seed).uniform(0, 0.1))
            for pid in [pid for name in names for pid in job.pids(name)]:
                processes.send(pid, signal.SIGKILL)
            self.assertEqual(job.leftovers(seconds=1), [], job.stderr())
            result = self.finish(job)
            self.assertNotIn("WRONG DATA", result.stderr)
            yield result

    def test_the_daemon(self):
        for result in self.kill("upager-daemon"):
            self.assert_ended_safely(result, "pager was killed")

    def test_the_guard(self):
        for result in self.kill("upager-guard"):
            self.assert_ended_safely(result, "guardian was killed")

    def test_the_keeper(self):
        for result in self.kill("upager-keeper"):
            self.assert_ended_safely(result, "keeper was killed")

    def test_the_wrapper(self):
        for result in self.kill("upager"):
            self.assert_status(result, -signal.SIGKILL)
            self.assertRegex(result.stderr, r"(?m)^upager: upager was killed")

    def test_the_daemon_and_its_guard_together(self):
        for result in self.kill("upager-daemon", "upager-guard"):
            self.assert_ended_safely(result, "pager was killed|guardian was killed")

    def test_everything_named_upager(self):
        for result in self.kill("upager", "upager-keeper", "upager-guard", "upager-daemon"):
            self.assert_status(result, -signal.SIGKILL)

    def test_the_program(self):
        for seed in range(self.ROUNDS):
            job = self.start_paged([harness.program("churn")])
            job.wait_for_output("ready")
            time.sleep(random.Random(seed).uniform(0, 0.1))
            processes.send(int(job.stdout().split()[0]), signal.SIGKILL)
            self.assertEqual(job.leftovers(seconds=1), [])
            result = self.finish(job)
            self.assertIn(result.status, (-signal.SIGKILL, 128 + signal.SIGKILL), result)
            self.assertNotIn("WRONG DATA", result.stderr)

    def test_a_stopped_daemon_only_delays_the_job(self):
        servant = Servant(self)
        os.kill(servant.daemon, signal.SIGSTOP)
        servant.send("fork", "read")
        time.sleep(0.5)
        os.kill(servant.daemon, signal.SIGCONT)
        self.assert_paged(servant.dismiss())


class Exhaustion(paging.TestCase):
    def test_the_daemon_runs_out_of_descriptors(self):
        for spare in range(4):
            with self.subTest(spare=spare):
                servant = Servant(self)
                used = {int(name) for name in os.listdir(f"/proc/{servant.daemon}/fd")}
                most = sorted(set(range(max(used) + 5)) - used)[spare]
                resource.prlimit(servant.daemon, resource.RLIMIT_NOFILE, (most, most))
                servant.send("fork", "read")
                result = servant.dismiss()
                self.assert_right_or_ended_safely(result, "descriptor|open files")
                self.assert_within_limit(result, 16)

    @unittest.skipIf(harness.SANITIZED, "a sanitizer aborts when it cannot map memory")
    def test_the_daemon_runs_out_of_memory(self):
        servant = Servant(self)
        resource.prlimit(servant.daemon, resource.RLIMIT_AS, (0, 0))
        servant.send("grow", "fork", "write", "read")
        self.assert_right_or_ended_safely(servant.dismiss(), "memory")


class Clients(paging.TestCase):
    @staticmethod
    def address(servant):
        return "\0" + servant.job.sockets()[0][1:]

    def connect(self, servant):
        client = self.enterContext(socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET))
        client.settimeout(10)
        client.connect(self.address(servant))
        return client

    def test_malformed_messages_do_not_disturb_the_job(self):
        servant = Servant(self)
        packets = [b"", b"x", message(WIRE_STATUS)[:-1], message(WIRE_STATUS, magic=1)]
        packets += [message(0), message(1 << 31), message(WIRE_STATUS) + bytes(100_000)]
        packets += [message(WIRE_SET_LIMIT, value=value) for value in (-1, 0, 1)]
        packets += [random.Random(seed).randbytes(32) for seed in range(20)]
        for packet in packets:
            with contextlib.suppress(ConnectionError):
                socket.send_fds(self.connect(servant), [packet], [0, 1, 2])
        servant.order("read", "fork")
        self.assert_paged(servant.dismiss())

    def test_a_client_that_never_reads_does_not_block_the_daemon(self):
        servant = Servant(self)
        client = self.connect(servant)
        client.settimeout(0.2)
        with contextlib.suppress(OSError):
            for _ in range(2000):
                client.send(message(WIRE_STATUS))
        servant.order("read")
        self.assert_paged(servant.dismiss())

    @harness.needs_root
    def test_another_user_is_refused(self):
        servant = Servant(self)
        owner = self.connect(servant)
        owner.send(message(WIRE_STATUS))
        self.assertIn(b"obey", owner.recv(1 << 16))

        script = f"""if True:
            import contextlib, socket
            for packet in {message(WIRE_STATUS)!r}, {message(WIRE_SET_LIMIT, value=1 << 30)!r}:
                client = socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET)
                with contextlib.suppress(ConnectionError, PermissionError):
                    client.connect({self.address(servant)!r})
                    client.send(packet)
                    reply = client.recv(1 << 16)
                    assert not reply or int.from_bytes(reply[24:32], "little", signed=True) < 0
            open({str(servant.swap_file())!r})
        """
        result = harness.run([harness.PYTHON, "-c", script], user=harness.NOBODY)
        self.assertRegex(result.stderr, r"PermissionError: .*/proc/")
        servant.order("read")
        self.assert_paged(servant.dismiss())
