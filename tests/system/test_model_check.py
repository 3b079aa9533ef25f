"""Random operations on mappings, checked against a shadow, across policies and trackers.

`make soak` sets MODEL_OPERATIONS, the total over all settings, and MODEL_SEED.
"""

import os

import harness
import paging

ASYNC_TRACKER = "auto" if harness.MECHANISM == "protect" else "uffd-async"
SETTINGS = {
    "default": [],
    "esc": ["--policy", "esc", "--compress", "none"],
    "fifo_without_helpers": ["--policy", "fifo", "--cleaner", "off", "--prefetch", "off"],
    "wsclock_with_async_tracking": ["--policy", "wsclock", "--track", ASYNC_TRACKER],
    "clock_with_mprotect": ["--policy", "clock", "--track", "mprotect"],
    "two_hands_with_large_pages": ["--policy", "two-handed", "--page-size", "16K"],
    "aging_with_zstd": ["--policy", "aging", "--compress", "zstd", "--io", "threads"],
    "lists_with_a_lossy_tracker": ["--policy", "active-inactive", "--miss-writes", "50"],
}
WITH_PACKER = ("default", "aging_with_zstd")  # A limit below 32M gets no thread to compress.
QUICK = 120_000 if harness.SANITIZED else 400_000
OPERATIONS = int(os.environ.get("MODEL_OPERATIONS", QUICK)) // len(SETTINGS)
FIRST_SEED = int(os.environ.get("MODEL_SEED", 1))
SECONDS = 90 + OPERATIONS / 2000


def check_model(test, seed, operations, limit_mib, options):
    command = [harness.program("model_check"), seed, operations]
    with test.subTest(seed=seed):
        result = test.run_paged(command, limit_mib, options, timeout=SECONDS)
        test.assert_paged(result, limit_mib)
        test.assertGreaterEqual(int(result.stdout.split()[0]), operations)


def class_for(name, seed):
    """Each setting has a class of its own, so that the runner spreads them over the cores."""

    @harness.time_limit(SECONDS + 30)
    def test_random_operations(self):
        check_model(self, seed, OPERATIONS, 32 if name in WITH_PACKER else 24, SETTINGS[name])

    members = {"test_random_operations": test_random_operations, "__module__": __name__}
    return type(name, (paging.TestCase,), members)


globals().update({name: class_for(name, seed) for seed, name in enumerate(SETTINGS, FIRST_SEED)})


class Native(harness.TestCase):
    def test_the_shadow_agrees_with_the_kernel(self):
        self.assert_status(harness.run([harness.program("model_check"), FIRST_SEED, 400_000]))
