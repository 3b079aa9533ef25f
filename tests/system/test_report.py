"""`run --record`, `--stacks`, the closing summary and `report`, on real runs and stored samples."""

import collections
import gzip
import json
import os
import select
import shutil
import signal
import socket
import statistics
import unittest

import harness

MIB = harness.MIB
SAMPLES = harness.ROOT / "tests/samples"
RECORDING = SAMPLES / "recording-1.rec"


def zipf(mib, accesses, data="random"):
    return [harness.WORKLOAD, "zipf", data, mib, accesses]


class Recorded(harness.TestCase):
    def setUp(self):
        super().setUp()
        self.recording = self.dir / "job.rec"

    def record(self, command, limit_mib=16, options=()):
        result = self.run_paged(command, limit_mib, ["--record", self.recording, *options])
        self.assert_status(result)
        return result

    def report(self, path=None):
        result = harness.upager("report", "--json", path or self.recording)
        self.assert_status(result)
        return json.loads(result.stdout)


class Recording(Recorded):
    def test_a_thrashing_job_is_told_what_to_try(self):
        # The slow device keeps the share of waiting high on a busy machine too.
        workload, slow = zipf(48, 15_000), ["--emulate-device", "2000,0"]
        result = self.record(workload, options=slow)
        self.assert_paged(result)
        self.assertRegex(result.stderr, r"(?s)was thrashing.*--limit 32M.*upager report \S+job.rec")
        report = self.report()
        for key in ("major_faults", "pages_read", "pages_written", "evictions_by_class", "policy"):
            self.assertEqual(report[key], result.stats[key], key)
        self.assertGreater(report["recording"]["events"], result.stats["major_faults"])
        self.assertLess(self.recording.stat().st_size, 10 * report["recording"]["events"])
        self.assertRegex(report["advice"], r"^A limit of \d+ MiB would stop the thrashing")

        advised = self.run_paged(workload, report["advised_limit_bytes"] // MIB, slow)
        self.assertLess(advised.stats["major_faults"], result.stats["major_faults"] / 10)
        self.assertNotIn("thrashing", advised.stderr)

    def test_a_job_that_fits_says_so(self):
        self.assertRegex(self.record(["true"]).stderr, r"^upager: .*nothing was paged out\n.*next")
        report = self.report()
        self.assertEqual((report["curve"], report["advised_limit_bytes"]), ([], None))
        self.assertIn("fitted in its limit", harness.upager("report", self.recording).stdout)
        self.assert_refused(harness.upager("report", "--folded", self.recording), "--stacks")

    def test_the_file_keeps_its_bound_and_reaches_the_end(self):
        result = self.record(zipf(64, 20_000), options=["--record-max", "64K"])
        self.assertLessEqual(self.recording.stat().st_size, 64 << 10)
        report = self.report()
        self.assertEqual(report["major_faults"], result.stats["major_faults"])
        self.assertRegex(report["notes"][0], "--record-max")
        columns = [sum(column) for column in zip(*(r["pages"] for r in report["heat_map"]["rows"]))]
        self.assertGreater(sum(columns[len(columns) * 3 // 4 :]), 0)

    def test_one_cut_short_by_a_kill_opens(self):
        job = self.start_paged(zipf(64, 10**9), options=["--record", self.recording])
        daemon = job.find("upager-daemon")
        harness.wait_until(lambda: self.recording.stat().st_size > 40_000, "a few blocks")
        os.kill(daemon, signal.SIGKILL)
        self.finish(job)
        report = self.report()
        self.assertTrue(report["recording"]["cut_short"])
        self.assertGreater(report["recording"]["events"], 10_000)
        self.assertIn("cut short", harness.upager("report", self.recording).stdout)

    def test_a_full_disk_costs_only_the_recording(self):
        result = self.run_paged(zipf(32, 1000), options=["--record", "/dev/full"])
        self.assertRegex(result.stdout, "^ok")
        self.assertIn("No space left", result.stderr)


@unittest.skipIf(harness.SANITIZED, "four runs take too long under a sanitizer")
class Curve(Recorded):
    def test_it_predicts_real_runs_at_three_larger_limits(self):
        self.check(zipf(64, 60_000))

    def test_it_does_so_for_data_that_compresses(self):
        recorded = self.check(zipf(64, 50_000, "text"))
        self.assertGreater(recorded["pool_faults"], 1000)

    def check(self, workload):
        recorded = self.record(workload)
        self.assert_paged(recorded)
        curve = {point["limit_bytes"]: point["major_faults"] for point in self.report()["curve"]}
        for limit_mib in (24, 32, 48):
            with self.subTest(limit_mib=limit_mib):
                # The pool's size follows measured times, so one run can be a twentieth out.
                runs = (self.run_paged(workload, limit_mib) for _ in range(3))
                real = statistics.median(run.stats["major_faults"] for run in runs)
                self.assertAlmostEqual(curve[limit_mib * MIB], real, delta=0.1 * real)
        return recorded.stats


class Stacks(Recorded):
    def folded(self, **settings):
        result = harness.upager("report", "--folded", self.recording, **settings)
        self.assert_status(result)
        stacks = collections.Counter()
        for line in result.stdout.splitlines():
            stack, _, count = line.rpartition(" ")
            stacks[stack] += int(count)
        return stacks, result.stderr

    def test_the_functions_that_fault_are_named_and_undisturbed(self):
        program = shutil.copy(harness.program("fault_sites"), self.dir)
        result = self.record([program], options=["--stacks"])
        self.assertEqual(result.stdout, "ok\n")
        self.assert_paged(result)
        stacks, _ = self.folded()
        total = sum(stacks.values())
        faults = sum(result.stats[f"{kind}_faults"] for kind in ("zero", "soft", "major", "write"))
        self.assertAlmostEqual(total, faults, delta=faults / 4)
        for site in ("plain_site;check_inlined", "framed_site", "kernel_site;", "void space::cpp_"):
            found = [s for s in stacks if s.startswith("fault_sites;_start;") and f"main;{site}" in s]
            self.assertGreater(sum(stacks[s] for s in found), total / 20, f"{site}\n{stacks}")
        self.assertRegex(harness.upager("report", self.recording).stdout, r"%  .*from plain_site")

        # A stripped file is what would send libdw to a server.
        self.assert_status(harness.run(["strip", program]))
        with socket.create_server(("127.0.0.1", 0)) as server:
            url = f"http://127.0.0.1:{server.getsockname()[1]}"
            stacks, _ = self.folded(env={"DEBUGINFOD_URLS": url, "DEBUGINFOD_TIMEOUT": 1})
            self.assertEqual(select.select([server], [], [], 0)[0], [])
        self.assertRegex("\n".join(stacks), r"\[fault_sites\];fault_sites\+0x")

        shutil.copy(harness.WORKLOAD, program)
        stacks, notes = self.folded()
        self.assertRegex(notes, "fault_sites is missing or has changed")
        self.assertNotIn(";main;", "\n".join(stacks))


class Files(Recorded):
    def test_version_1_of_a_recording_still_reads(self):
        report = self.report(RECORDING)
        stats = json.loads((SAMPLES / "stats-1.json").read_text())
        # The two files are written a moment apart, and verdicts are worked out afresh.
        for key in stats.keys() - {"processes", "elapsed_us", "waiting_share", "thrashing"}:
            self.assertEqual(report[key], stats[key], key)
        self.assertFalse(report["recording"]["cut_short"])
        self.assertRegex(report["stacks"][0]["stack"], r"^python3;.")
        self.assertEqual(report["curve"][0]["major_faults"], stats["major_faults"])

    def test_version_1_of_each_document_keeps_its_keys(self):
        def shape(value, path=""):
            if isinstance(value, dict):
                return {key for k, v in value.items() for key in shape(v, f"{path}.{k}")}
            return shape(value[0], path) if isinstance(value, list) and value else {path}

        sample = json.loads((SAMPLES / "report-1.json").read_text())
        self.assertEqual(shape(sample) - shape(self.report(RECORDING)), set())

    def test_standard_input_gives_the_same(self):
        piped = harness.upager("report", "--json", "-", stdin=RECORDING.read_bytes())
        self.assertEqual(json.loads(piped.stdout), self.report(RECORDING))

    @harness.needs("zstd")
    def test_a_compressed_recording_gives_the_same_and_is_never_overwritten(self):
        self.assert_status(harness.run(["zstd", RECORDING, "-o", self.dir / "job.zst"]))
        (self.dir / "job.gz").write_bytes(gzip.compress(RECORDING.read_bytes()))
        for path in self.dir / "job.gz", self.dir / "job.zst":
            self.assert_refused(harness.upager("report", path, "-o", path), "would overwrite")
            self.assert_refused(harness.upager("sim", RECORDING, "--html", path), "would overwrite")
            self.assertEqual(self.report(path), self.report(RECORDING))

    def test_what_is_no_sound_recording_is_named_and_loses_nothing(self):
        sound = RECORDING.read_bytes()
        page = self.dir / "old.html"
        page.write_text("old")
        for content, cause in [
            (b"", "is empty"),
            (b'{"version": 1}', "is not a recording"),
            (sound[:6], "inside its header"),
            (sound[:30], "before its first whole block"),
            (sound.replace(b"\r\n", b"\n"), "line ends were converted"),
            (sound[:8] + b"\2" + sound[9:], "version 2"),
            (sound[:5000] + bytes(50) + sound[5050:], r"damaged at byte \d+.*head -c"),
            (gzip.compress(sound)[:-9], "gzip file that is cut short"),
            (sound + sound, "more bytes follow its end"),
        ]:
            with self.subTest(cause):
                self.recording.write_bytes(content)
                self.assert_refused(harness.upager("report", self.recording, "-o", page), cause)
        self.assertEqual(page.read_text(), "old")

    def test_misuse_is_named(self):
        shutil.copy(RECORDING, self.recording)
        for words, cause in [
            ([], "recording is missing"),
            ([self.dir / "none"], "No such file"),
            ([self.dir], "Is a directory"),
            ([RECORDING, "out.html"], "-o names the output"),
            ([RECORDING, "--json", "--folded"], "give one"),
            ([RECORDING, "-o", "/dev/full"], "No space left"),
            ([self.recording, "-o", self.recording], "would overwrite the recording"),
        ]:
            with self.subTest(words):
                self.assert_refused(harness.upager("report", *words), cause)
        self.assertEqual(self.recording.read_bytes(), RECORDING.read_bytes())
