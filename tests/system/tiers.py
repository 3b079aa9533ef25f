"""Says which tests are slow. `make test` leaves those out, and `make test-all` runs them too.

A test that takes more than about three seconds is slow, unless it is the only one of its area.
"""

import fnmatch
import unittest
from typing import TypeVar

T = TypeVar("T")

# Shell patterns for whole names, FILE.CLASS.METHOD. A Check suite is named by its executable.
SLOW_NAMES = """
    test_allocation.Allocation.test_*align*
    test_allocation.Allocation.test_*valloc
    test_allocation.Allocation.test_realloc_copying_*
    test_allocation.Allocation.test_touch_long_after_mapping
    test_allocation.Allocators.test_jemalloc
    test_allocation.Allocators.test_mimalloc
    test_allocation.Threads.test_64_threads_*
    test_allocation.Threads.test_short_threads
    test_container.*
    test_daemon.Budget.test_a_job_*
    test_daemon.Callers.test_*slow_to_close*
    test_daemon.Callers.test_silent_*
    test_daemon.Load.*
    test_demos.*
    test_failures.Clients.test_a_client_that_never_reads_*
    test_failures.Exhaustion.*
    test_failures.Kills.test_a_stopped_daemon_*
    test_far_memory.Keys.test_the_lease_*
    test_injection.*
    test_lab.Mechanisms.test_[mt]*
    test_lab.Mechanisms.test_cleaner
    test_lab.Policies.test_[det]*
    test_library.*.test_every_function
    test_library.*.test_exact_mode
    test_mappings.Advice.test_h*
    test_mappings.KernelAccess.test_*_mutexes_*
    test_mappings.KernelAccess.test_p*_mutexes
    test_mappings.Mappings.test_a_thread_stopped_*
    test_mappings.Mappings.test_addresses_reused_*
    test_mappings.Mappings.test_opening_read_only_*
    test_mappings.Mappings.test_thousands_*
    test_mappings.OddMappings.*
    test_mappings.Protection.test_jit_code_made_*
    test_mappings.Protection.test_reservations_*
    test_mappings.Unpageable.test_[mpw]*
    test_model_check.*_with*
    test_model_check.esc.*
    test_packaging.Clone.*
    test_packaging.Package.*
    test_packaging.Tarball.*
    test_paging.Traffic.test_esc_*
    test_paging.Traffic.test_only_changed_*
    test_prefetch.Streams.test_each_kind_*
    test_prefetch.Streams.test_short_runs_*
    test_preload.Private.test_brief_parents_*
    test_processes.Children.test_*thousand*
    test_processes.Children.test_upager_inside_*
    test_processes.EmptyEnvironment.test_every_libc_call_*
    test_processes.Fork.test_clone_through_syscall
    test_processes.Fork.test_eight_workers
    test_processes.Fork.test_exec_straight_after_fork
    test_processes.Fork.test_handlers_*
    test_processes.Fork.test_while_other_threads_fault
    test_processes.Identity.test_*_namespace
    test_processes.Identity.test_chroot
    test_processes.Identity.test_undumpable
    test_real_programs.Python.*
    test_real_programs.Redis.*
    test_real_programs.Runtimes.*
    test_real_programs.StressNg.*
    test_real_programs.Tools.test_[gx]*
    test_real_programs.Tools.test_sort
    test_recipes.*
    test_report.Curve.*
    test_report.Recording.test_a_thrashing_*
    test_report.Recording.test_the_file_keeps_*
    test_settings.Mprotect.test_mremap
    test_settings.Mprotect.test_python
    test_settings.Mprotect.test_s[oq]*
    test_settings.Policies.test_each
    test_settings.Switches.test_a_unit_*
    test_settings.Switches.test_page_sizes
    test_settings.Switches.test_without_*
    test_settings.UffdAsync.test_faults_do_not_starve_a_fork
    test_sim.KnownCounts.test_every_count_*
    test_traces.Forms.test_every_form_*
    test_watch.*.test_*stopped*
""".split()


def slow(test: T) -> T:
    """Marks a test or a class as slow: `@tiers.slow`, or `test_x = tiers.slow(behaviour("x"))`."""
    setattr(test, "is_slow", True)
    return test


def has_slow_name(name: str) -> bool:
    return any(fnmatch.fnmatchcase(name, pattern) for pattern in SLOW_NAMES)


def is_slow(test: unittest.TestCase) -> bool:
    method = getattr(test, test.id().rpartition(".")[2])
    return hasattr(test, "is_slow") or hasattr(method, "is_slow") or has_slow_name(test.id())
