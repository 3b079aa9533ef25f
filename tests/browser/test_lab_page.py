"""The page of `upager lab --html`, in a real browser."""

import chromium
import harness


class LabPage(chromium.TestCase):
    def test_it_plots_predictions_beside_measurements(self):
        page = self.dir / "lab.html"
        self.assert_status(harness.upager("lab", "belady", "trackers", "--html", page))
        self.browser.open(page)
        self.assertEqual(self.browser.texts("h2 code"), ["belady", "trackers"])
        self.assertEqual(self.browser.texts("#belady td:last-child"), ["12", "9", "10", "5"])
        bars = "[...document.querySelectorAll('#belady .bar')].map((bar) => bar.offsetWidth)"
        widths = self.browser.evaluate(bars)
        self.assertAlmostEqual(widths[3] / widths[1], 9 / 12, delta=0.01)
        self.browser.resize(380)
        self.assertLessEqual(self.browser.evaluate("document.documentElement.scrollWidth"), 380)
