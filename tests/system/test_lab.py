"""Each experiment's claim, asserted on its measured counts, as a user with no privilege."""

import json
import os

import harness


class Case(harness.TestCase):
    def experiment(self, name):
        """Gives the measurements as {table: {case: value}}, and keeps the predictions likewise."""
        user = harness.NOBODY if os.geteuid() == 0 else None
        command = [self.public_build() / "bin/upager", "lab", name, "--json"]
        job = self.start([*command, "--swap-dir", self.swap_dir], user=user)
        result = self.finish(job)
        self.assert_status(result)
        (self.outcome,) = json.loads(result.stdout)["experiments"]
        self.assertTrue(self.outcome["holds"], result.stdout)
        self.predicted, measured = (
            {t["key"]: {r["case"]: r[side] for r in t["rows"]} for t in self.outcome["tables"]}
            for side in ("predicted", "measured")
        )
        return measured


class Policies(Case):
    def test_belady(self):
        faults = self.experiment("belady")["faults"]
        self.assertEqual(faults, {"2 frames": 12, "3 frames": 9, "4 frames": 10, "5 frames": 5})
        sample = json.loads((harness.ROOT / "tests/samples/lab-1.json").read_text())
        self.assertEqual(self.outcome["tables"], sample["experiments"][0]["tables"])

    def test_classes(self):
        measured = self.experiment("classes")
        self.assertLess(measured["writebacks"]["esc"], measured["writebacks"]["clock"] / 2)
        self.assertGreater(measured["faults"]["esc"], measured["faults"]["clock"])
        self.assertEqual(measured, self.predicted)

    def test_blind(self):
        faults = self.experiment("blind")["faults"]
        self.assertLess(faults["clock"], 0.95 * faults["fifo"])
        self.assertEqual(faults["R suppressed"], faults["fifo"])
        self.assertGreater(faults["R reset too often"], 0.97 * faults["fifo"])
        self.assertEqual(faults["no reuse"], 1000)

    def test_thrash(self):
        faults = self.experiment("thrash")["faults"]
        self.assertGreater(faults["clock"], 10 * faults["72 frames"])
        for policy in ("two-handed", "aging"):
            self.assertLess(faults[policy], faults["fifo"])
            self.assertLess(faults["esc-adaptive"], faults[policy] / 2)

    def test_device(self):
        measured = self.experiment("device")
        self.assertEqual(measured["counts"], self.predicted["counts"])
        self.assertGreater(measured["relative_cost"]["disk"], 1)
        self.assertLess(measured["relative_cost"]["ssd"], 1)
        self.assertIn("emulated", self.outcome["notes"][0])

    def test_escalation(self):
        measured = self.experiment("escalation")
        self.assertEqual(measured, self.predicted)
        hot, scans = (list(measured[key].values()) for key in ("hot_victims", "scan_length"))
        self.assertGreater(hot[0], hot[1])
        self.assertEqual(len(set(hot[1:])), 1)
        self.assertEqual(scans, sorted(set(scans)))


class Mechanisms(Case):
    def test_cleaner(self):
        dirty = self.experiment("cleaner")["dirty_victims"]
        self.assertEqual(dirty["off"], 1)
        self.assertLess(dirty["lead 128"], min(dirty["lead 4"], 0.5))
        self.assertIn("emulated", self.outcome["notes"][0])

    def test_false_dirty(self):
        measured = self.experiment("false-dirty")
        self.assertEqual(list(measured["whole_page"].values()), [512, 2048, 8192, 32768, 262144])
        self.assertEqual(set(measured["subpage"].values()), {512})

    def test_mislabel(self):
        measured = self.experiment("mislabel")
        surprises = list(measured["surprise_writebacks"].values())
        self.assertEqual((surprises[0], surprises[-1]), (0, 400))
        self.assertEqual(surprises, sorted(surprises))
        self.assertEqual(set(measured["intact_pages"].values()), {400})

    @harness.needs_userfaultfd
    def test_trackers(self):
        measured = self.experiment("trackers")
        for tracker in ("uffd", "mprotect"):
            for key in ("faults", "writebacks", "write_faults"):
                self.assertEqual(measured[key][tracker], self.predicted[key][tracker])
        self.assertEqual(measured["write_faults"]["uffd-async"], 0)
        self.assertLess(measured["policy_bytes"]["clock"], 3)
        self.assertLess(measured["policy_bytes"]["esc-adaptive"], 16)


class Command(harness.TestCase):
    def test_it_lists_and_prints_tables(self):
        self.assertEqual(len(harness.upager("lab").stdout.split("\n\n")[0].splitlines()), 10)
        self.assertRegex(harness.upager("lab", "belady").stdout, r"\n4 frames +10 +10\n")

    def test_each_mistake_names_its_cause(self):
        self.assert_refused(harness.upager("lab", "beladi"), "no experiment 'beladi'")
        self.assert_refused(harness.upager("lab", "--json"), "experiment is missing")
        self.assert_refused(harness.upager("lab", "all", "--html", self.dir), "cannot write")
        self.assert_refused(harness.upager("lab", "all", "--swap-dir", self.dir / "no"), "swap")
