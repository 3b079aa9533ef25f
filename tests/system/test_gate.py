"""The gate on system calls. These tests force it on, whatever mechanism the others get."""

import re

import harness
import paging
import tiers
from harness import ROOT

GATED = [] if harness.MECHANISM != "kernel" else ["--mechanism", "user"]


def behind_gate(name, *arguments, limit_mib=16):
    return paging.behaviour(name, *arguments, limit_mib=limit_mib, options=GATED)


class Table(harness.TestCase):
    def test_it_has_every_call_that_the_headers_know(self):
        text = (ROOT / "runtime/gate/calls.def").read_text()
        known = {name: int(number) for number, name in re.findall(r"(?m)^CALL\((\d+), (\w+)", text)}
        numbers = harness.system_call_numbers()
        self.assertGreater(len(numbers), 300)
        self.assertEqual({n: v for n, v in numbers.items() if known.get(n) != v}, {})


class Calls(paging.TestCase):
    test_signals_and_cancellation_in_blocked_calls = behind_gate("blocked_calls")
    test_a_signal_to_the_process_goes_to_its_main_thread = behind_gate("signal_to_main_thread")
    test_evicted_buffers = behind_gate("system_calls")

    def test_an_ioctl_that_gives_efault_is_named_once(self):
        result = self.run_paged([harness.program("ioctl_fault")], options=GATED)
        self.assert_paged(result)
        self.assertEqual(result.stderr.count("ioctl 0x541b has failed with EFAULT"), 1, result)


class LargeTransfers(paging.TestCase):
    test_file = behind_gate("large_transfers", "file", limit_mib=32)
    test_direct = tiers.slow(behind_gate("large_transfers", "direct", limit_mib=32))
    test_pipe = tiers.slow(behind_gate("large_transfers", "pipe", limit_mib=32))
    test_socket = tiers.slow(behind_gate("large_transfers", "socket", limit_mib=32))
    test_appends_stay_whole = tiers.slow(behind_gate("large_transfers", "append", limit_mib=32))
