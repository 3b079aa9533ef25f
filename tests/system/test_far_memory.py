"""`--swap-url` with one real Redis server: paging, secrets, leases, and each way of failing."""

import os
import re
import signal
import socket
import subprocess
import threading
import time
import unittest

import far
import harness
import paging
import processes
import sharing
import tiers
from harness import upager

USER, PASSWORD = "someone-in-particular", "s3cr:t/p@ss%word"
ESCAPED = "s3cr%3At%2Fp@ss%25word"
LOCKED = ["--user", "default", "off", "--user", USER, "on", f">{PASSWORD}", "~upager:*", "+@all"]
SECRET_DATA = "data = bytearray(b'a plain secret, ') * (3 << 20)"
SHIM = harness.BUILD / "lib/libupager-preload.so"
unsanitized = unittest.skipIf(harness.SANITIZED, "a sanitizer's library must be loaded first")


class Paging(far.TestCase):
    def test_by_tcp_with_a_host_name(self):
        server = self.start_server()
        url = f"redis://localhost:{server.port}"
        result = self.run_paged([harness.program("fork_copy_on_write")], 16, ["--swap-url", url])
        self.assert_paged_to(result, server)
        # Blocks travel in batches.
        self.assertLess(4 * result.stats["read_requests"], result.stats["pages_read"])
        calls = int(server.info()["cmdstat_hset"].split(",")[0].partition("=")[2])
        self.assertLess(4 * calls, result.stats["pages_written"])

    @tiers.slow
    def test_by_unix_socket_in_another_database(self):
        server = self.start_server()
        servant = paging.Servant(self, options=["--swap-url", f"unix://{server.socket}?db=3"])
        servant.order("read")
        self.assertEqual([name for name in server.info() if name[:2] == "db"], ["db3"])
        self.assert_paged_to(servant.dismiss(), server)
        self.assertNotIn("db3", server.info())

    @tiers.slow
    def test_reads_have_a_connection_of_their_own(self):
        server = self.start_server()
        servant = self.servant(server)
        servant.order("read")
        clients = server.call("CLIENT", "LIST").decode()
        self.assertEqual(clients.count("cmd=hmget"), 1, clients)
        self.assertRegex(clients, "cmd=(exec|hdel)")
        self.assert_paged_to(servant.dismiss(), server)

    def test_pages_are_compressed_and_then_unreadable(self):
        server = self.start_server()
        script = f"{SECRET_DATA}; input('ready')"
        options = ["--swap-url", server.url]
        for compression, least, most in ("none", 7000, 14_000), ("lz4", 0, 1000):
            command = [harness.PYTHON, "-uc", script]
            job = self.start_paged(
                command, 24, [*options, "--compress", compression], stdin=subprocess.PIPE
            )
            job.wait_for_output("ready")
            self.assertTrue(least <= server.block_count() <= most, server.block_count())
            values = [value for key in server.keys()[:4] for value in server.call("HVALS", key)]
            self.assertEqual(len(set(values)), len(values), "equal pages look alike")
            self.assertNotIn(b"secret", b"".join(values))
            job.process.stdin.write(b"\n")
            job.process.stdin.close()
            self.assert_status(self.finish(job))

    @tiers.slow
    def test_an_emulated_delay_is_added(self):
        server = self.start_server()
        options = ["--swap-url", server.url, "--emulate-device", "3000,3000"]
        result = self.run_paged([harness.WORKLOAD, "uniform", "random", 32, 200], 16, options)
        self.assert_status(result)
        self.assertGreater(result.stats["major_faults"], 50)
        self.assertGreaterEqual(result.stats["fault_latency_us"]["max"], 3000)

    @tiers.slow
    @unsanitized
    def test_with_the_shim_alone(self):
        server = self.start_server()
        variables = {"LD_PRELOAD": SHIM, "UPAGER_LIMIT": "16M", "UPAGER_SWAP_URL": server.url}
        words = [f"{name}={value}" for name, value in variables.items()]
        result = self.finish(self.start(["env", *words, harness.program("large_bss")]))
        self.assert_paged_to(result, server)


class Keys(far.TestCase):
    @tiers.slow
    def test_jobs_share_a_server_and_each_takes_its_own_keys_away(self):
        server = self.start_server()
        server.call("SET", "other", "kept")
        first, second = self.servant(server), self.servant(server)
        self.assertEqual(len({key.split(b":")[1] for key in server.keys() if b":" in key}), 2)
        self.assert_status(first.dismiss())
        second.order("read")
        self.assert_status(second.dismiss())
        self.assertEqual(server.keys(), [b"other"])

    def test_freed_pages_are_deleted(self):
        server = self.start_server()
        script = """if True:
            import os
            data = os.urandom(48 << 20)
            input("full")
            del data
            input("freed")"""
        command = [harness.PYTHON, "-uc", script]
        job = self.start_paged(command, 24, ["--swap-url", server.url], stdin=subprocess.PIPE)
        job.wait_for_output("full")
        self.assertGreater(server.block_count(), 6000)
        os.write(job.process.stdin.fileno(), b"\n")
        job.wait_for_output("freed")
        harness.wait_until(lambda: server.block_count() < 1500, "the deletions")

    def test_a_job_that_fails_or_is_killed_leaves_nothing(self):
        server = self.start_server()
        options = ["--swap-url", server.url, "--swap-max", "16M"]
        result = self.run_paged([harness.program("large_bss")], options=options)
        self.assert_ended_safely(result, "full at 16 MiB.*--swap-max")
        self.assertEqual(server.keys(), [])
        servant = self.servant(server)
        servant.job.process.kill()
        self.finish(servant.job)
        self.assertEqual(server.keys(), [])

    def test_the_lease_outlives_a_stopped_job_and_not_a_killed_pager(self):
        server = self.start_server()
        kept = self.servant(server, "--swap-timeout", "0.5")  # The lease is 2 s.
        os.killpg(kept.job.pid, signal.SIGSTOP)
        before = server.keys()
        killed = self.servant(server, "--swap-timeout", "0.5")
        os.kill(killed.daemon, signal.SIGKILL)
        self.assertGreater(len(server.keys()), len(before) + 30)
        harness.wait_until(lambda: len(server.keys()) < len(before) + 10, "the lease to end")
        os.killpg(kept.job.pid, signal.SIGCONT)
        kept.order("read")
        self.assert_paged_to(kept.dismiss(), server)

    @tiers.slow
    def test_a_pager_that_is_frozen_past_its_lease_says_so(self):
        server = self.start_server()
        servant = self.servant(server, "--swap-timeout", "0.5")
        os.kill(servant.daemon, signal.SIGSTOP)
        harness.wait_until(lambda: not server.keys(), "the lease to end")
        os.kill(servant.daemon, signal.SIGCONT)
        self.assert_next_read_ends_it(servant, "lost a page: its lease of 2 s ran out")


class Outages(far.TestCase):
    @tiers.slow
    def test_dropped_connections_are_ridden_out(self):
        server = self.start_server()
        servant = self.servant(server)
        servant.send("write", "read", "fork")
        drops = 0
        while "done 3" not in servant.job.stdout() and drops < 40:
            drops += server.call("CLIENT", "KILL", "USER", "default")
            time.sleep(0.02)
        result = servant.dismiss()
        self.assertGreater(drops, 3)
        self.assert_paged_to(result, server)
        self.assert_one_warning(result)

    def test_a_pause_is_ridden_out(self):
        server = self.start_server()
        servant = self.servant(server)
        server.pause()
        servant.send("write", "read")
        harness.wait_until(servant.job.stderr, "a warning")
        server.resume()
        result = servant.dismiss()
        self.assert_paged_to(result, server)
        self.assert_one_warning(result)

    @tiers.slow
    def test_a_restart_that_keeps_the_data_is_ridden_out(self):
        server = self.start_server()
        servant = self.servant(server)
        servant.order("read")
        server.call("CONFIG", "SET", "save", "3600 1", "rdbcompression", "no")
        server.process.terminate()
        server.process.wait()
        servant.send("read")
        server.start()
        result = servant.dismiss()
        self.assert_status(result)
        self.assert_one_warning(result)
        self.assertEqual(server.keys(), [])

    @tiers.slow
    def test_the_time_out_ends_the_job(self):
        for harm, cause in ("kill", "Connection refused"), ("pause", "does not answer"):
            server = self.start_server()
            servant = self.servant(server, "--swap-timeout", "0.5")
            getattr(server, harm)()
            result = self.assert_next_read_ends_it(servant, f"0.5 s .*{cause}.*--swap-timeout")
            self.assert_within_limit(result, 16)

    def test_a_full_server_is_like_a_full_disk(self):
        server = self.start_server("--maxmemory", "20mb")
        result = self.run_paged([harness.program("large_bss")], 16, ["--swap-url", server.url])
        self.assert_ended_safely(result, "server .* is full.*maxmemory")
        self.assert_within_limit(result, 16)
        self.assertEqual(server.keys(), [])


class LostPages(far.TestCase):
    def setUp(self):
        super().setUp()
        self.server = self.start_server()

    @tiers.slow
    def test_a_flush(self):
        servant = self.servant(self.server)
        self.server.call("FLUSHALL")
        self.assert_next_read_ends_it(servant, "lost a page: .*flushed")

    @tiers.slow
    def test_a_restart(self):
        servant = self.servant(self.server)
        self.server.kill()
        self.server.start()
        self.assert_next_read_ends_it(servant, "lost a page: .*restarted")

    @tiers.slow
    def test_a_return_to_an_earlier_state(self):
        servant = self.servant(self.server)
        self.server.call("CONFIG", "SET", "rdbcompression", "no")
        self.server.call("SAVE")
        servant.order("write")
        self.server.kill()
        self.server.start()
        self.assertGreater(self.server.block_count(), 10_000)
        self.assert_next_read_ends_it(servant, "lost a page: .*replica that lagged")

    def blocks(self):
        """Some blocks from the middle of the job's memory, which are not resident as well."""
        keys = [key for key in self.server.keys() if int(key.split(b":")[2]) in (20, 21, 22)]
        return [(key, field) for key in keys for field in self.server.call("HKEYS", key)[:4]]

    def tamper(self, change):
        servant = self.servant(self.server)
        change(servant)
        self.assert_next_read_ends_it(servant, "not the one it was given")

    def rewrite(self, change):
        for key, field in self.blocks():
            self.server.call("HSET", key, field, change(self.server.call("HGET", key, field)))

    def test_a_changed_page(self):
        self.tamper(lambda _: self.rewrite(lambda value: bytes([value[0] ^ 1]) + value[1:]))
        self.tamper(lambda _: self.rewrite(lambda value: value[:-1]))

    @tiers.slow
    def test_another_page_in_its_place(self):
        def swap(_):
            other = self.server.call("HGET", *self.blocks()[0])
            self.rewrite(lambda _: other)

        self.tamper(swap)

    @tiers.slow
    def test_a_page_played_again(self):
        def replay(servant):
            old = self.server.call("HGET", *self.blocks()[0])
            servant.order("write")
            for key in self.server.keys():
                for field in self.server.call("HKEYS", key)[:1]:
                    self.server.call("HSET", key, field, old)

        self.tamper(replay)


class Refusals(far.TestCase):
    def refused(self, url, cause, *options):
        """Both commands give the cause, and neither repeats a secret."""
        with self.subTest(cause):
            record = self.dir / "earlier.rec"
            record.write_text("earlier")
            result = upager("run", "--record", record, "--swap-url", url, *options, "echo", "ran")
            self.assert_refused(result, cause)
            self.assertEqual((result.stdout, record.read_text()), ("", "earlier"))
            doctor = upager("doctor", "--swap-url", url, *options)
            self.assert_status(doctor, harness.PAGER_FAILED)
            self.assertRegex(doctor.stdout + doctor.stderr, cause)
            self.assertNotRegex(result.stderr + doctor.stdout + doctor.stderr, f"{USER}|s3cr")

    def test_bad_urls(self):
        for url, cause in [
            ("s3cret", "not the URL"),
            (f"rediss://:{ESCAPED}@127.0.0.1:1", "TLS"),
            (f"redis://{USER}:s3cret", "port"),
            (f"redis://{USER}:{ESCAPED}@", "no host"),
            (f"unix://{self.dir}/socket?password=s3cret", "database"),
            ("unix://relative", "absolute"),
            (f"unix:///{USER}:s3cret@{self.dir}/absent", "absent: No such file"),
        ]:
            self.refused(url, cause)
        self.assertNotIn("s3cr", upager("run", "--swap-ulr=redis://:s3cret@", "true").stderr)

    def test_a_url_in_the_wrong_place_is_not_repeated(self):
        url = f"redis://{USER}:s3cret@127.0.0.1:1"
        for words in (
            [f"--swap-url={url}", "run", "true"],
            ["run", "--swap-dir", url, "true"],
            ["run", "--swap-timeout", f"--swap-url={url}", "true"],
            ["run", url, "--", "true"],
            ["doctor", "--socket", url],
            ["daemon", f"--swap-url={url}"],
            ["stat", url],
        ):
            with self.subTest(words):
                result = upager(*words)
                self.assert_refused(result, "a server's URL")
                self.assertNotRegex(result.stdout + result.stderr, f"{USER}|s3cr")
        self.assertEqual(upager("run", "echo", url).stdout, f"{url}\n")

    def test_a_time_out_that_is_too_short(self):
        for seconds in "0", "-1":
            self.refused("redis://127.0.0.1:1", r"from 0\.1 to", "--swap-timeout", seconds)

    def test_a_wrong_address(self):
        self.refused(f"unix://{self.dir}/absent", "absent: No such file")
        with socket.socket() as place:
            place.bind(("127.0.0.1", 0))
            url = f"redis://{USER}:{ESCAPED}@127.0.0.1:{place.getsockname()[1]}"
            self.refused(url, r"127.0.0.1:\d+: Connection refused")
            place.listen()
            self.refused(url, "does not answer", "--swap-timeout", "0.2")

    def test_something_else_listens_there(self):
        listener = self.enterContext(socket.create_server(("127.0.0.1", 0)))

        def answer():
            for _ in "run", "doctor":
                with listener.accept()[0] as connection:
                    connection.recv(100)
                    connection.sendall(b"HTTP/1.1 400 Bad Request\r\n\r\n")

        threading.Thread(target=answer, daemon=True).start()
        self.refused(f"redis://127.0.0.1:{listener.getsockname()[1]}", "Redis's protocol")

    def test_a_wrong_password_or_too_few_rights(self):
        server = self.start_server(*LOCKED)
        place = f"127.0.0.1:{server.port}"
        self.refused(server.url, "wants a password")
        self.refused(f"redis://{USER}:s3cret@{place}", "password is wrong")
        self.refused(f"redis://{USER}:{ESCAPED}@{place}/99", "no database 99")
        self.refused(server.url, "password-file", "--swap-password-file", self.dir / "s3cret")
        # The manual's list of rights is enough.
        manual = (harness.ROOT / "docs/swap.md").read_text()
        rights = re.search(r"`(~upager:.*?)`", manual)[1].replace("\\", "").split()
        server.call("ACL", "SETUSER", USER, "-@all", "resetkeys", *rights)
        url = f"redis://{USER}:{ESCAPED}@{place}"
        self.assert_status(upager("run", "--swap-url", f"{url}/1", "true"))
        server.call("ACL", "SETUSER", USER, "-select")
        self.refused(f"{url}/1", "allow SELECT")
        server.call("ACL", "SETUSER", USER, "-hdel")
        self.refused(url, "lacks a permission.*HDEL")

    def test_a_server_that_may_evict_or_is_full(self):
        server = self.start_server("--maxmemory", "1gb")
        for policy in "allkeys-lru", "volatile-ttl":
            server.call("CONFIG", "SET", "maxmemory-policy", policy)
            self.refused(server.url, f"maxmemory-policy {policy}.*noeviction")
        server.call("CONFIG", "SET", "maxmemory-policy", "noeviction", "maxmemory", "1")
        self.refused(server.url, "is full")

    def test_a_replica(self):
        master = self.start_server()
        self.refused(self.start_server("--replicaof", "127.0.0.1", master.port).url, "replica")

    def test_doctor_gives_the_round_trip(self):
        server = self.start_server()
        result = upager("doctor", "--swap-url", server.url)
        self.assert_status(result)
        self.assertRegex(result.stdout, r"ok +swap server .*one server.*round trip takes \d+ us")
        self.assertEqual(server.keys(), [])


class Secrets(far.TestCase):
    def setUp(self):
        super().setUp()
        self.server = self.start_server(*LOCKED)
        self.url = f"redis://{USER}:{ESCAPED}@127.0.0.1:{self.server.port}"
        self.stats, self.record = self.dir / "stats.json", self.dir / "job.rec"

    def check(self, options, variables):
        options = ["--stats", self.stats, "--record", self.record, *options]
        command = ["sh", "-c", "env; echo ready; cat"]
        job = self.start_paged(command, options=options, env=variables, stdin=subprocess.PIPE)
        job.wait_for_output("ready")
        self.assertIn(f"user={USER}", self.server.call("CLIENT", "LIST").decode())
        seen = [processes.read(pid, name) for pid in job.pids() for name in ("cmdline", "environ")]
        seen.append(upager("stat", job.pid).stdout)
        job.process.stdin.close()
        result = self.finish(job)
        self.assert_status(result)
        seen += [result.stdout, result.stderr, self.stats.read_text()]
        seen.append(upager("report", "--json", self.record).stdout)
        self.assertIn("echo ready", seen[-1])
        self.assertEqual(re.findall(f".{{0,40}}(?:{USER}|s3cr)", "".join(seen)), [])

    def test_in_the_url(self):
        self.check(["--swap-url", self.url], {})
        self.check([], {"UPAGER_SWAP_URL": self.url})

    def test_in_variables(self):
        variables = {"UPAGER_SWAP_USER": USER, "UPAGER_SWAP_PASSWORD": PASSWORD}
        self.check(["--swap-url", self.server.url], variables)

    def test_in_a_file(self):
        file = self.dir / "login"
        options = ["--swap-url", self.server.url, "--swap-password-file", file]
        file.write_text(f"{USER}\n{PASSWORD}\n")
        self.check(options, {})
        file.write_text(f"{PASSWORD}\n")
        self.check(options, {"UPAGER_SWAP_USER": USER})

    @unsanitized
    def test_with_the_shim_alone(self):
        for variables in (
            [f"UPAGER_SWAP_URL={self.url}"],
            [f"UPAGER_SWAP_URL={self.server.url}", f"UPAGER_SWAP_USER={USER}"]
            + [f"UPAGER_SWAP_PASSWORD={PASSWORD}"],
        ):
            script = "env; cat /proc/$$/environ"
            command = ["env", f"LD_PRELOAD={SHIM}", *variables, "sh", "-c", script]
            result = self.finish(self.start(command))
            self.assert_status(result)
            self.assertIn("UPAGER_JOB", result.stdout)
            self.assertEqual(re.findall(f".{{0,40}}(?:{USER}|s3cr)", result.stdout), [])


class SharedDaemon(far.Servers, sharing.TestCase):
    def test_the_connection_is_made_as_the_jobs_user(self):
        self.start_daemon()
        server = self.start_server("--requirepass", "s3cret")
        os.chown(server.socket, sharing.FIRST, -1)
        server.socket.chmod(0o600)
        options = ["--swap-url", f"unix://:s3cret@{server.socket}"]
        command = [self.bin / "fork_copy_on_write"]
        self.assert_paged_to(self.run_as(sharing.FIRST, command, 16, options), server)
        self.assert_refused(self.run_as(sharing.SECOND, command, 16, options), "Permission denied")
        self.assertNotIn("s3cret", self.daemon.stderr())


class EncryptedFile(paging.TestCase):
    def test_the_file_shows_nothing(self):
        script = f"{SECRET_DATA}; input('ready'); print(data.count(b'a'))"
        for encrypt in "off", "on":
            options = ["--encrypt", encrypt, "--compress", "none"]
            command = [harness.PYTHON, "-uc", script]
            job = self.start_paged(command, 24, options, stdin=subprocess.PIPE)
            job.wait_for_output("ready")
            content = paging.swap_file(job, self.swap_dir).read_bytes()
            self.assertEqual(b"plain secret" in content, encrypt == "off")
            job.process.stdin.write(b"\n")
            job.process.stdin.close()
            result = self.finish(job)
            self.assert_paged(result, 24)
            self.assertEqual(result.stdout, f"ready{6 << 20}\n")

    @tiers.slow
    def test_an_earlier_state_of_the_file_is_noticed(self):
        servant = paging.Servant(self, options=["--encrypt", "on"])
        earlier = servant.swap_file().read_bytes()
        servant.order("write", "read")
        with open(servant.swap_file(), "r+b") as file:
            file.write(earlier)
            file.flush()
            os.fsync(file.fileno())
        servant.send("read")
        self.assert_ended_safely(servant.dismiss(), "swap file is corrupted")
