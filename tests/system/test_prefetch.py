"""The prefetcher follows streams, and leaves alone what only looks like one."""

import harness
import paging

PAGES = paging.BIG_BYTES // 4096


class Streams(paging.TestCase):
    def read(self, pattern, options=()):
        result = self.run_paged([harness.program("streams"), pattern], 24, options)
        self.assert_paged(result, 24)
        return result

    def test_each_kind_is_mostly_read_ahead_and_reads_nothing_twice(self):
        for pattern in "forward", "backward", "strided", "interleaved":
            with self.subTest(pattern):
                result = self.read(pattern)
                stats = result.stats
                self.assertGreater(stats["pages_prefetched"], 3 * stats["major_faults"])
                self.assertLess(result.read_bytes, 1.25 * paging.BIG_BYTES)

    def test_a_scan_that_begins_with_gaps_is_read_in_runs(self):
        stats = self.read("gaps-at-first").stats
        self.assertLess(stats["read_requests"], stats["pages_read"] / 8)

    def test_a_stream_ends_when_most_of_its_pages_are_skipped(self):
        self.assertLess(self.read("thinning").read_bytes, 1.25 * paging.BIG_BYTES)

    def test_reading_ahead_among_scattered_faults_stays_inside_the_limit(self):
        result = self.run_paged([harness.WORKLOAD, "loop", "random", 96, 200_000], 32)
        self.assert_paged(result, 32)
        # A burst of reads is over before the kernel's counters are sampled. upager's own count may
        # take in an order's pages twice, if it looks at the process while they are under way.
        self.assertLess(result.stats["peak_resident_bytes"], 32.25 * harness.MIB)

    def test_a_stream_outlives_the_end_of_a_growing_heap(self):
        self.assertLess(self.read("growing").stats["zero_faults"], PAGES / 8)

    def test_pages_that_are_used_in_patches_come_in_together(self):
        self.assertLess(self.read("patches").stats["major_faults"], 0.4 * PAGES)

    def test_scattered_faults_bring_in_no_neighbours(self):
        stats = self.read("scattered").stats
        self.assertLess(stats["pages_prefetched"], stats["major_faults"] / 20)

    def test_short_runs_soon_stop_being_taken_for_streams(self):
        without = self.read("short-runs", ["--prefetch", "off"])
        self.assertLess(self.read("short-runs").read_bytes, 1.25 * without.read_bytes)


class NewPages(paging.TestCase):
    """Memory is ample here, so every fault is on a page that has never been touched."""

    def fill(self, pattern):
        result = self.run_paged([harness.program("streams"), pattern], 128)
        self.assert_status(result)
        self.assertGreater(result.stats["zero_faults"], PAGES / 100, "the memory was not adopted")
        return result

    def test_a_matrix_that_is_filled_by_columns_gets_its_pages_in_groups(self):
        self.assertLess(self.fill("columns").stats["zero_faults"], 0.55 * PAGES)

    def test_pages_that_are_touched_here_and_there_come_alone(self):
        self.assert_within_limit(self.fill("sprinkled"), 28)
