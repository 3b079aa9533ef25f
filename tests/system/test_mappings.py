"""Whatever a program does to its mappings, it sees what it would see natively."""

import os
import re
import signal
import subprocess
import time

import harness
import paging
import tiers
from harness import MIB
from paging import behaviour

needs_io_uring = harness.only_under("kernel", "the gate refuses io_uring")


class Mappings(paging.TestCase):
    test_mremap = behaviour("remap")
    test_opening_read_only_memory_without_libc = behaviour("bare_mprotect", limit_mib=8)
    test_pieces_join_up_again = behaviour("rejoin")
    test_shrinking_and_regrowing_after_a_move = behaviour("regrow")
    test_munmap = behaviour("unmap_holes")
    test_map_fixed = behaviour("map_fixed")
    test_map_populate = behaviour("map_populate")
    test_private_maps_of_dev_zero = behaviour("map_dev_zero")
    test_raw_calls = behaviour("raw_mmap")
    test_thousands_of_small_maps = behaviour("small_maps")
    test_addresses_reused_during_eviction = behaviour("reuse_addresses")
    test_reading_every_mapping_during_eviction = behaviour("scan_mappings")
    test_a_thread_stopped_in_a_remap_holds_up_no_other = behaviour("stop_the_world")


class Pieces(paging.TestCase):
    """mremap works on what would be one mapping natively, however many the pager has made of it."""

    test_growth = behaviour("remap_pieces", "grow")
    test_moves = behaviour("remap_pieces", "move")
    test_moves_while_another_thread_grows = tiers.slow(behaviour("remap_under_surveys"))
    test_refusals = behaviour("remap_pieces", "refuse")
    test_a_move_with_gaps = behaviour("odd_reach", "gaps")
    test_a_move_that_fails_half_way = behaviour("odd_reach", "half")
    test_huge_pages_replace_more_than_is_named = behaviour("odd_reach", "huge")
    test_a_mapping_that_grows_down = behaviour("odd_reach", "down")


class FailedCalls(paging.TestCase):
    test_protections_stay_as_they_were = behaviour(
        "failed_protections", options=["--track", "mprotect"]
    )
    test_the_heap_regrows_as_zeros = tiers.slow(behaviour("regrow_heap"))


class Churn(paging.TestCase):
    def count_trims(self, *words):
        command = [harness.program("heap_churn"), 100, *words]
        self.assertGreater(int(self.run_native(command).stdout), 90)
        result = self.run_paged(command, 32)
        self.assert_paged(result, 32)
        return int(result.stdout)

    def test_a_heap_that_keeps_growing_back_stops_being_trimmed(self):
        self.assertLess(self.count_trims(), 20)

    def test_the_programs_own_threshold_stands(self):
        self.assertEqual(self.count_trims("own-threshold"), 100)


class Guards(paging.TestCase):
    test_madvise = behaviour("guard_markers", "madvise")
    test_process_madvise = behaviour("guard_markers", "process_madvise")


class RefusedDiscards(paging.TestCase):
    """Another thread locks the pages just as they are discarded."""

    test_dontneed = behaviour("discard_while_locking", "dontneed")
    test_guard_markers = behaviour("discard_while_locking", "guard")

    def stall(self, *arguments):
        command = [harness.program("discard_while_stalled"), *arguments]
        job = self.start_paged(command, 16, stdin=subprocess.PIPE)
        job.wait_for_output("ready")
        daemon = job.find("upager-daemon")
        os.kill(daemon, signal.SIGSTOP)
        job.process.stdin.close()
        time.sleep(4)  # A hook waits for another thread for about two seconds.
        os.kill(daemon, signal.SIGCONT)
        self.assert_paged(self.finish(job), 16)

    @tiers.slow
    def test_while_the_daemon_stands_still(self):
        self.stall()

    @tiers.slow
    def test_behind_a_lock_that_waits_for_the_daemon(self):
        self.stall("queued")


class OddMappings(paging.TestCase):
    test_write_only = behaviour("odd_mappings", "write-only")
    test_an_arena_above_a_guard_is_no_stack = behaviour("odd_mappings", "guard")
    test_beside_a_droppable_page = behaviour("odd_mappings", "droppable")
    test_shm_remap = behaviour("odd_mappings", "segment")
    test_guard_advice = behaviour("odd_mappings", "guard-advice")
    test_mremap_after_map_fixed = behaviour("odd_mappings", "patched")
    test_a_child_forked_before_paging_is_only_counted = behaviour("odd_mappings", "early-child")


class Advice(paging.TestCase):
    test_dontneed = behaviour("advise_dontneed")
    test_free = behaviour("advise_free")
    test_wipeonfork = behaviour("advise_wipe_on_fork")
    test_wipeonfork_in_a_child_with_no_agent = behaviour("wipe_in_new_child")
    test_dontfork = behaviour("advise_dont_fork")
    test_dontfork_without_fork_handlers = behaviour("advise_dont_fork", "_Fork")
    test_hugepage = behaviour("advise_huge_pages")
    test_hints = behaviour("advise_hints")
    test_a_vector_of_ranges = behaviour("odd_reach", "vector")

    def test_a_huge_page_that_cannot_be_split(self):
        command = [harness.program("held_huge_page")]
        self.run_native(command)
        self.assert_paged(self.run_paged(command))


class Protection(paging.TestCase):
    test_own_mprotect_and_handler = behaviour("protection_faults")
    test_a_real_segfault = behaviour("crash")
    test_seals_hold = behaviour("seals_hold", limit_mib=24)
    test_seals_placed_before_paging = behaviour("early_seals")
    test_own_calls_that_run_past_the_end_of_memory = behaviour("odd_reach", "overlong")
    test_read_only_data = behaviour("sealed_data", "read")
    test_inaccessible_data = behaviour("sealed_data", "none")
    test_reservations_opened_in_part = behaviour("reserve_and_commit", "open")
    test_reservations_closed_in_part = behaviour("reserve_and_commit", "close")
    test_reservations_and_large_pages = behaviour(
        "reserve_and_commit", "open", limit_mib=32, options=["--page-size", "2M"]
    )
    test_jit_code_that_stays_writable = behaviour("jit_code", "rwx")
    test_jit_code_made_read_only = behaviour("jit_code", "rx")

    def test_locks_that_come_and_go_during_eviction(self):
        command = [harness.program("lock_while_paging")]
        self.run_native(command)
        # A page that is found locked stays until the next survey, although its lock has gone.
        self.assert_paged(self.run_paged(command), 16 + 8)

    def test_locked_pages_never_reach_the_swap_file(self):
        command = [harness.program("lock_memory")]
        self.run_native(command)
        job = self.start_paged(command, 16, ["--compress", "none"], stdin=subprocess.PIPE)
        job.wait_for_output("ready")
        stored = paging.swap_file(job, self.swap_dir).read_bytes()
        self.assertGreater(stored.count(b"<decoy>"), 1000)
        self.assertEqual(stored.count(b"<secret>"), 0)
        job.process.stdin.close()
        self.assert_paged(self.finish(job))


class Unpageable(paging.TestCase):
    """The program holds 32 MiB that cannot leave, under a limit of 16."""

    def warns_once_and_goes_on(self, kind):
        command = [harness.program("unpageable"), kind]
        result = self.run_paged(command, 16, ["--quiet"])
        if result.status == paging.EXIT_SKIP:
            self.run_native(command)
        self.assert_status(result)
        self.assertEqual(len(re.findall(paging.UNPAGEABLE_WARNING, result.stderr)), 1, result)
        return result

    @tiers.slow
    @harness.not_under("protect", "sealed memory is paged, which the next test shows")
    def test_sealed_and_read_only(self):
        command = [harness.program("sealed_mappings")]
        self.run_native(command)
        result = self.run_paged(command)
        self.assert_paged(result, 32 + 8)
        self.assertRegex(result.stderr, paging.UNPAGEABLE_WARNING)

    @tiers.slow
    def test_sealed_memory_is_paged_under_protect(self):
        command = [harness.program("sealed_mappings")]
        self.assert_native_results(command, options=["--mechanism", "protect"])

    def test_pages_leave_before_they_are_sealed(self):
        self.assert_native_results([harness.program("sealed_mappings"), "leave"])

    def pages_the_rest(self, kind):
        self.assert_paged(self.warns_once_and_goes_on(kind), 32 + 8)

    def test_shared_map(self):
        self.pages_the_rest("shared")

    def test_stack(self):
        self.pages_the_rest("stack")

    def test_locked(self):
        self.pages_the_rest("locked")

    @needs_io_uring
    def test_pinned(self):
        self.pages_the_rest("pinned")

    def test_written_private_file_map(self):
        self.pages_the_rest("private_file")

    def test_mlockall(self):
        self.assertGreater(self.warns_once_and_goes_on("mlockall").peak_bytes, 32 * MIB)


class KernelAccess(paging.TestCase):
    test_system_calls_on_evicted_buffers = behaviour("system_calls")
    test_direct_reads_in_flight = behaviour("direct_reads")
    test_io_uring_registered_buffers = needs_io_uring(behaviour("registered_buffers"))
    test_robust_mutexes = behaviour("robust_mutexes")
    test_robust_mutexes_from_before_a_fork = behaviour("robust_mutexes", "fork")
    test_priority_inheritance_mutexes = behaviour("contended_mutexes", "inherit")
    test_plain_mutexes = behaviour("contended_mutexes", "plain")
    test_futex_wake_op = behaviour("futex_writes", "wake")
    test_futex_wake_op_on_protected_pages = behaviour(
        "futex_writes", "wake", options=["--track", "mprotect"]
    )
    test_priority_inheritance_futexes = behaviour("futex_writes", "inherit")
    test_vmsplice = behaviour("splice_pages")
    test_process_vm_readv_and_writev = behaviour("cross_process_copy")


class Sandboxes(paging.TestCase):
    test_without_close_range = behaviour("sandboxed")
