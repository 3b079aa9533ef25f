"""The pager moves no more data than it must, by the kernel's counters."""

import os
import stat
import time

import harness
import paging
import processes
from harness import MIB
from paging import BIG_BYTES, Servant


class Traffic(paging.TestCase):
    def test_a_read_only_second_pass_writes_next_to_nothing(self):
        for policy in "esc-adaptive", "esc", "clock", "fifo":
            with self.subTest(policy):
                servant = Servant(self, options=["--policy", policy])
                servant.order("read")
                # An enhanced clock passes over dirty pages while it finds clean ones. How many are
                # still owed their one write depends on the turns that faults have left the cleaner.
                unwritten = max(BIG_BYTES - servant.job.io_bytes()[1], 0)
                self.assertLess(unwritten, 16 * MIB if policy.startswith("esc") else MIB)
                read, written = servant.order("read")
                self.assertGreater(read, BIG_BYTES - 16 * MIB)
                self.assertLess(written, unwritten + BIG_BYTES / 32)
                self.assert_paged(servant.dismiss())

    def test_esc_keeps_a_hot_set_beside_a_scan_better_than_fifo(self):
        command = [harness.WORKLOAD, "loop", "random", 80, 120_000]
        esc, fifo = (
            self.run_paged(command, 20, ["--policy", policy, "--prefetch", "off"])
            for policy in ("esc", "fifo")
        )
        self.assert_paged(esc, 20)
        self.assert_paged(fifo, 20)
        self.assertLess(esc.read_bytes, 0.9 * fifo.read_bytes)
        self.assertGreater(esc.stats["soft_faults"], 0)

    def test_sequential_work_is_batched(self):
        result = self.run_paged([harness.WORKLOAD, "seq", "random", 96, 2], 32)
        self.assert_paged(result, 32)
        self.assertLess(result.stats["major_faults"], result.stats["pages_read"] / 8)
        self.assertLess(result.stats["read_requests"], result.stats["pages_read"] / 8)
        self.assertLess(result.stats["write_requests"], result.stats["pages_written"] / 8)

    def test_zero_pages_take_no_room(self):
        result = self.run_paged([harness.program("zero_pages")], options=["--compress", "none"])
        self.assert_status(result)
        self.assert_within_limit(result, 16)
        self.assertLess(result.written_bytes, 2 * MIB)

    def test_text_is_written_compressed(self):
        for method in "auto", "lz4", "zstd":
            with self.subTest(method):
                command = [harness.WORKLOAD, "seq", "text", 96, 1]
                result = self.run_paged(command, options=["--compress", method])
                self.assert_paged(result)
                self.assertLess(result.written_bytes, 96 * MIB / 2)

    def test_only_changed_blocks_of_a_large_page_are_written(self):
        written = {}
        for subpage in "on", "off":
            # Under a policy that keeps no part of a loop, the fill has been written by the stamp.
            options = ["--policy", "clock", "--page-size", "64K", "--subpage", subpage]
            servant = Servant(self, options=options)
            servant.order("read", "read")
            written[subpage] = servant.order("stamp", "read")[1]
            self.assert_paged(servant.dismiss())
        self.assertLess(written["on"], BIG_BYTES / 8)  # One block in 16 has changed.
        self.assertGreater(written["off"], BIG_BYTES / 2)


class SwapFile(paging.TestCase):
    def test_it_is_private_nameless_and_bypasses_the_page_cache(self):
        servant = Servant(self)
        file = servant.swap_file()
        self.assertEqual(stat.S_IMODE(file.stat().st_mode), 0o600)
        self.assertEqual(file.stat().st_nlink, 0)
        flags = processes.read(servant.daemon, f"fdinfo/{file.name}").partition("flags:")[2]
        self.assertTrue(int(flags.split()[0], 8) & os.O_DIRECT)

    def test_slots_are_reused_and_freed(self):
        servant = Servant(self, options=["--swap-max", "160M"])
        self.assertGreater(servant.order(*["write", "grow"] * 3, "read")[1], 3 * BIG_BYTES)
        self.assert_paged(servant.dismiss())

    def test_a_child_shares_its_parents_slots(self):
        servant = Servant(self)
        servant.order("read")
        read, written = servant.order("fork")
        self.assertGreater(read, BIG_BYTES / 2)
        self.assertLess(written, BIG_BYTES / 4)
        self.assert_paged(servant.dismiss())


class Restraint(paging.TestCase):
    @harness.only_under("kernel", "a fork first makes room for the child's copies")
    def test_fork_and_exec_evict_nothing_from_a_job_that_fits(self):
        servant = Servant(self, limit_mib=96)
        servant.order("fork", *["exec"] * 80, "read")
        self.assertGreater(servant.job.sample(), BIG_BYTES)
        result = servant.dismiss()
        self.assert_status(result)
        self.assertLess(result.read_bytes + result.written_bytes, 2 * MIB)

    def test_paging_begins_while_there_is_room_for_its_tables(self):
        grow = "blocks = [b'x' * (1 << 20) for _ in range(1200)]"
        result = self.run_paged([harness.PYTHON, "-c", grow], 1024)
        self.assert_status(result)
        self.assertGreater(result.peak_bytes, 900 * MIB)
        self.assert_within_limit(result, 1024)
        # The tables take 17 MiB, and an excess would be over before the kernel's count is sampled.
        self.assertLessEqual(result.stats["peak_resident_bytes"], 1024 * MIB)

    def test_a_small_process_gets_no_agent(self):
        job = self.start_paged(["sh", "-c", "echo ready; exec sleep 60"])
        job.wait_for_output("ready")
        time.sleep(0.3)
        self.assertTrue(job.pids("sleep"))
        self.assertEqual(job.pids(harness.AGENT), [])

    def test_an_idle_job_uses_no_processor_time(self):
        servant = Servant(self)

        def ticks():
            pids = servant.job.pids()
            return sum(int(field) for pid in pids for field in processes.stat_fields(pid)[11:13])

        time.sleep(0.5)
        before = ticks()
        time.sleep(1.5)
        self.assertLessEqual(ticks() - before, 2)
