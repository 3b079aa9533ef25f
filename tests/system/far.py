"""What the tests of --swap-url share: servers of their own, and proof that pages went there."""

import shutil

import paging
import servers
from harness import MIB


class Servers:
    """A part of a test case."""

    def start_server(self, *options):
        if not shutil.which(servers.PROGRAM):
            self.skipTest(f"not installed: {servers.PROGRAM}")
        server = servers.Server(self.new_directory(), *options)
        self.addCleanup(server.kill)
        return server

    def start_cluster(self, masters=3, spares=0, options=()):
        nodes = [
            self.start_server("--cluster-enabled", "yes", *options) for _ in range(masters + spares)
        ]
        servers.form_cluster(nodes[:masters], nodes[masters:])
        return nodes

    def assert_paged_to(self, result, *nodes, limit_mib=16):
        """The job succeeded in its limit, pages went to each server and back, and none is left."""
        self.assert_status(result)
        self.assert_within_limit(result, limit_mib)
        self.assertLess(result.written_bytes, MIB, "it wrote to a disk")
        for node in nodes:
            self.assertGreater(min(node.traffic()), MIB, f"next to nothing moved\n{result}")
            self.assertEqual(node.keys(), [])


class TestCase(Servers, paging.TestCase):
    def servant(self, server, *options, **settings):
        return paging.Servant(self, options=["-q", "--swap-url", server.url, *options], **settings)

    def assert_one_warning(self, result):
        self.assertRegex(result.stderr, r"\Aupager: the swap server at \S+ is out of reach.*\n\Z")

    def assert_next_read_ends_it(self, servant, cause):
        servant.send("read")
        result = servant.dismiss()
        self.assert_ended_safely(result, cause)
        self.assertNotIn(f"done {servant.orders}", result.stdout)
        return result
