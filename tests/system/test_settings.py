"""Every policy, tracker, page size and I/O path gives right results inside the limit."""

import errno
from pathlib import Path

import harness
import inputs
import paging
from paging import SKEWED, Tracker, behaviour

SYS_IO_URING_SETUP = 425
POLICIES = [
    "fifo",
    "clock",
    "esc",
    "esc-textbook",
    "esc-four-pass",
    "esc-clean-first",
    "esc-escalate:rounds=2",
    "nru",
    "two-handed:spread=256",
    "aging",
    "wsclock",
    "active-inactive",
    "esc-adaptive",
]


class Policies(paging.TestCase):
    def test_each(self):
        for policy in POLICIES:
            with self.subTest(policy):
                result = self.run_paged(SKEWED, options=["--policy", policy])
                self.assert_paged(result)
                self.assertEqual(result.stats["policy"].split(":")[0], policy.split(":")[0])

    def test_the_default_is_esc_adaptive(self):
        self.assertEqual(self.run_paged(["true"]).stats["policy"], "esc-adaptive")


class Switches(paging.TestCase):
    def test_page_sizes(self):
        programs = {
            "8K": ["advise_dontneed"],
            "64K": ["malloc_sizes"],
            "512K": ["fork_copy_on_write", "robust_mutexes"],
            "2M": ["advise_dontneed", "fork_copy_on_write", "own_thread_stacks"],
        }
        for size, names in programs.items():
            with self.subTest(size):
                for name in names:
                    result = self.run_paged([harness.program(name)], 32, ["--page-size", size])
                    self.assert_paged(result, 32)

    test_a_unit_with_frames_of_parent_and_child = behaviour(
        "fork_split_units", limit_mib=48, options=["--page-size", "2M"]
    )

    def test_without_the_cleaner(self):
        result = self.run_paged(SKEWED, options=["--cleaner", "off"])
        self.assert_paged(result)
        self.assertEqual(result.stats["pages_cleaned"], 0)

    def test_without_prefetch(self):
        result = self.run_paged([harness.program("large_bss")], options=["--prefetch", "off"])
        self.assert_paged(result)
        self.assertEqual(result.stats["pages_prefetched"], 0)

    test_io_through_threads = behaviour("threads", 4, options=["--io", "threads"])

    def test_io_uring_blocked_by_seccomp(self):
        deny = [harness.program("deny_call"), SYS_IO_URING_SETUP, errno.EPERM]
        command = [harness.UPAGER, "run", "--limit", "16M", harness.program("threads"), 4]
        self.assert_paged(self.finish(self.start([*deny, *command])))

    def test_a_tracker_that_misses_writes_loses_no_data(self):
        result = self.run_paged(SKEWED, options=["--miss-writes", 100])
        self.assert_paged(result)
        self.assertGreater(result.stats["surprise_writebacks"], 0)


class Uffd(Tracker, paging.TestCase):
    tracker = "uffd"


@harness.needs_userfaultfd
class UffdAsync(Tracker, paging.TestCase):
    tracker = "uffd-async"

    # Such a fork first saves up room for the copies, which large faults could keep taking.
    test_faults_do_not_starve_a_fork = behaviour(
        "fork_while_faulting", limit_mib=32, options=["--track", tracker, "--page-size", "2M"]
    )


class Mprotect(Tracker, paging.TestCase):
    tracker = "mprotect"

    def test_a_real_segfault(self):
        self.check("crash")

    def test_threads(self):
        self.check("threads", 4)

    def test_mremap(self):
        self.check("remap")

    def test_the_gate_covers_calls_that_bypass_libc(self):
        self.check("futex_writes", "inherit")

    def test_sort(self):
        command = inputs.sort_lines(self.dir, 300_000, nearly_sorted=True)
        self.assert_real_program(command, 16, ["--track", "mprotect"])

    def test_python(self):
        self.assert_real_program(inputs.python_buffer(48), 24, ["--track", "mprotect"])

    @harness.needs("sqlite3")
    def test_sqlite3(self):
        self.assert_real_program(inputs.sqlite_table(350_000), 16, ["--track", "mprotect"])


@harness.not_under("protect", "the mechanism is its own tracker")
class SoftDirty(paging.TestCase):
    def test_a_kernel_without_it_gets_a_refusal(self):
        # A kernel that has the bits marks every new mapping with this flag.
        if " sd " in Path("/proc/self/smaps").read_text():
            self.skipTest("this kernel has soft-dirty bits")
        for tracker in "soft-dirty", "mprotect+soft-dirty":
            result = self.run_paged(["echo", "ran"], options=["--track", tracker])
            self.assert_refused(result, "soft-dirty")
            self.assertEqual(result.stdout, "")
