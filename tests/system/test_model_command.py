"""`upager model` gives each model's check values."""

import json

import harness

CHECK_VALUES = [
    ("order Cr=7ms Cw=8ms p10=0.4 p01=0.05", [8.35, 2.8], "10 before"),
    ("order read=0.1 write=600us p10=40% p01=5%", [0.605, 0.04], "10 before"),
    ("order Cr=7 Cw=0.1", [0.45, 2.8], "01 before"),
    ("search a=0.16µs d00=800 d01=20 Cw=7.5ms", [0.128, 7.5032, 46895], "scan on"),
    ("search a=160ns d00=800 d01=20 Cw=0.1", [0.128, 0.1032, 645], "take the dirty"),
    ("scan N=999 k00=9", [100], ""),
    ("scan N=999 k00=0 k10=9", [1099], ""),
    ("scan N=999 k00=0 k10=0", [1000], ""),
    ("throughput s=10,000 clean=0.6 dirty=0.3 C=4 tw=5ms", [6800], "writes"),
    ("throughput C=400", [9000], "scan rate"),
    ("lead v=20000 Tc=5ms", [100], ""),
    ("laundered n=1000 lambda=4 T=250ms", [367.8794], ""),
    ("laundered lambda=0", [0], ""),
    ("amplification S=2MiB w=8 b=4K", [262144, 512], ""),
]


class Models(harness.TestCase):
    def test_check_values(self):
        for words, expected, verdict in CHECK_VALUES:
            with self.subTest(words):
                document = json.loads(harness.upager("model", "--json", *words.split()).stdout)
                self.assertEqual([round(v, 4) for v in document["results"].values()], expected)
                self.assertIn(verdict, document.get("verdict", ""))

    def test_version_1_is_still_printed(self):
        sample = json.loads((harness.ROOT / "tests/samples/model-1.json").read_text())
        found = json.loads(harness.upager("model", "order", "--json").stdout)
        self.assertEqual({key: found[key] for key in sample}, sample)

    def test_text(self):
        self.assertIn("\n367.9 pages cleaned", harness.upager("model", "laundered").stdout)
        self.assertIn("\namplification: ", harness.upager("model").stdout)

    def test_each_mistake_names_its_cause(self):
        for words, cause in [
            ("cost", "no model 'cost'"),
            ("lead speed=3", "takes v=20000 Tc=5ms"),
            ("lead v", "no input"),
            ("lead v=", "v cannot be ''"),
            ("lead v=-1", "not below 0"),
            ("lead v=nan", "cannot be"),
            ("lead v=1,5", "cannot be"),
            ("lead Tc=5kg", "a time"),
            ("order p10=1.5", "up to 1"),
            ("throughput tw=0", "above 0"),
            ("throughput clean=0.9", "more than 1"),
            ("scan N=5", "more than the N"),
            ("amplification w=4M", "larger than the page"),
        ]:
            with self.subTest(words):
                self.assert_refused(harness.upager("model", *words.split()), cause)
