"""The soft-dirty trackers, on a kernel that has the bits."""

import harness
import paging


class SoftDirtyTracker(paging.Tracker):
    def check(self, name):
        """The program checks itself, and `make test` has run it natively."""
        result = self.run_paged([harness.program(f"{name}-half")], 8, ["--track", self.tracker])
        self.assert_paged(result, 8)

    def test_a_region_learns_which_pages_were_written(self):
        command = [harness.program("library_written_pages"), self.tracker]
        self.assert_status(self.finish(self.start(command)))


class SoftDirty(SoftDirtyTracker, paging.TestCase):
    tracker = "soft-dirty"


class MprotectAndSoftDirty(SoftDirtyTracker, paging.TestCase):
    tracker = "mprotect+soft-dirty"
