"""The page of `upager report`, in a browser."""

import shutil

import chromium
import harness

CHARTS = ("curve", "memory", "faults", "traffic", "classes", "latency")
MARKUP = "</script><img src=x onerror=alert(1)><!--&lt;"
FITS = "document.documentElement.scrollWidth <= innerWidth"


class ReportPage(chromium.TestCase):
    def open_report(self, recording, **settings):
        page = self.dir / "report.html"
        self.assert_status(harness.upager("report", recording, "-o", page))
        self.browser.open(page, **settings)
        self.assertNotRegex(self.browser.evaluate("document.body.innerText"), "NaN|undefined")

    def open_run(self, command, *options):
        recording = self.dir / "job.rec"
        self.assert_status(self.run_paged(command, options=["--record", recording, *options]))
        self.open_report(recording)

    def test_every_chart_is_drawn_at_any_width(self):
        self.open_report(harness.ROOT / "tests/samples/recording-1.rec", dark=True)
        self.assertRegex(self.browser.texts("#advice")[0], r"limit of \d+ MiB would")
        for width in (1200, 360):
            self.browser.resize(width)
            self.assertTrue(self.browser.evaluate(FITS), width)
            for chart in CHARTS:
                self.assertTrue(self.browser.texts(f"#{chart} .series"), chart)
        self.browser.hover("#curve svg")
        self.assertRegex(self.browser.texts(".tooltip")[0], r"MiBMajor faults: \d")
        colors = self.browser.evaluate(
            """(canvas => new Set(new Uint32Array(canvas.getContext("2d")
                .getImageData(0, 0, canvas.width, canvas.height).data.buffer)).size
            )(document.querySelector("#heat canvas"))"""
        )
        self.assertGreater(colors, 3)

    def test_the_flame_graph_zooms_and_names_stay_text(self):
        program = shutil.copy(harness.program("fault_sites"), self.dir / "<b>x")
        self.open_run([program, MARKUP], "--stacks")
        self.assertIn(MARKUP, self.browser.texts("#command")[0])
        self.assertIn(MARKUP[:9], self.browser.evaluate("document.title"))
        self.assertEqual(self.browser.texts("img, #flame b, #processes b"), [])
        self.assertIn("<b>x", self.browser.texts("#processes td"))
        frames = self.browser.texts(".frame")
        self.assertLessEqual({"<b>x", "plain_site", "void space::cpp_site<char>()"}, set(frames))

        self.browser.click(f".frame:nth-child({frames.index('framed_site') + 1})")
        self.assertEqual(self.browser.texts(".frame:not(.caller)")[0], "framed_site")
        self.assertNotIn("plain_site", self.browser.texts(".frame"))
        self.browser.click(".frame")
        self.assertEqual(self.browser.texts(".frame"), frames)

    def test_a_job_with_no_faults_explains_its_empty_charts(self):
        self.open_run(["true"])
        self.assertIn("nothing was paged out", self.browser.texts("#advice")[0])
        self.assertIn("--stacks", self.browser.texts("#flame .empty")[0])
