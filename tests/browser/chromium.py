"""Drives headless Chromium over its DevTools pipe, and fails a test whose page logs an error."""

from __future__ import annotations

import base64
import json
import os
import select
import shutil
import subprocess
from pathlib import Path
from typing import Any

import harness

EXECUTABLE = os.environ.get("CHROMIUM") or shutil.which("chromium")
REPLY_SECONDS = 60
FLAGS = """--headless --remote-debugging-pipe --disable-gpu --disable-quic --no-first-run
    --disable-background-networking --disable-component-update --disable-sync
    --hide-scrollbars""".split()


class Browser:
    """One tab. `problems` gathers exceptions, console errors and requests for other files."""

    def __init__(self, profile: Path) -> None:
        flags = [*FLAGS, f"--user-data-dir={profile}"] + ["--no-sandbox"] * (os.geteuid() == 0)
        # Chromium wants its commands on descriptor 3 and its replies on 4.
        command = ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null', "sh", str(EXECUTABLE)]
        self._job = harness.Job(
            command + flags, stdin=subprocess.PIPE, stdout=subprocess.PIPE, sample_seconds=3600
        )
        self.problems: list[str] = []
        self._received = b""
        self._calls = 0
        self._session: dict[str, str] = {}
        self._url = ""
        self._loaded = False

    def close(self) -> None:
        self._job.close()

    def _receive(self) -> dict[str, Any]:
        pipe = self._job.process.stdout
        assert pipe
        while b"\0" not in self._received:
            ready = select.select([pipe], [], [], REPLY_SECONDS)[0]
            chunk = os.read(pipe.fileno(), 1 << 20) if ready else b""
            assert chunk, f"Chromium does not answer\n{self._job.stderr()[-2000:]}"
            self._received += chunk
        text, _, self._received = self._received.partition(b"\0")
        message: dict[str, Any] = json.loads(text)
        self._note(message.get("method", ""), message.get("params", {}))
        return message

    def _note(self, event: str, details: dict[str, Any]) -> None:
        if event == "Page.loadEventFired":
            self._loaded = True
        elif event == "Network.requestWillBeSent":
            url = details["request"]["url"]
            if url != self._url and not url.startswith("data:"):
                self.problems.append(f"the page asks for {url}")
        elif event == "Page.javascriptDialogOpening":
            raise AssertionError(f"the page opens a dialog: {details}")
        elif event in ("Runtime.exceptionThrown", "Runtime.consoleAPICalled", "Log.entryAdded"):
            self.problems.append(json.dumps(details)[:1000])

    def call(self, method: str, **parameters: Any) -> Any:
        self._calls += 1
        request = {"id": self._calls, "method": method, "params": parameters} | self._session
        pipe = self._job.process.stdin
        assert pipe
        pipe.write(json.dumps(request).encode() + b"\0")
        pipe.flush()
        while (reply := self._receive()).get("id") != self._calls:
            pass
        assert "error" not in reply, reply
        return reply["result"]

    def open(self, path: Path, width: int = 1200, dark: bool = False) -> None:
        if not self._session:
            target = self.call("Target.createTarget", url="about:blank")
            self._session = self.call("Target.attachToTarget", flatten=True, **target)
            for domain in ("Page", "Runtime", "Log", "Network"):
                self.call(f"{domain}.enable")
        self.resize(width)
        scheme = {"name": "prefers-color-scheme", "value": "dark" if dark else "light"}
        self.call("Emulation.setEmulatedMedia", features=[scheme])
        self._url, self._loaded = path.resolve().as_uri(), False
        self.call("Page.navigate", url=self._url)
        while not self._loaded:
            self._receive()

    def resize(self, width: int, height: int = 900) -> None:
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.call("Emulation.setDeviceMetricsOverride", **size)
        self.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")

    def evaluate(self, expression: str) -> Any:
        reply = self.call(
            "Runtime.evaluate", expression=expression, returnByValue=True, awaitPromise=True
        )
        assert "exceptionDetails" not in reply, reply
        return reply["result"].get("value")

    def texts(self, selector: str) -> list[str]:
        """The text of every element that matches."""
        nodes = f"document.querySelectorAll({json.dumps(selector)})"
        return list(self.evaluate(f"[...{nodes}].map(node => node.textContent)"))

    def hover(self, selector: str) -> dict[str, float]:
        """Moves the mouse to the middle of the first match, and returns where that is."""
        place: dict[str, float] = self.evaluate(
            f"""(node => {{
                node.scrollIntoView({{block: "center"}});
                const box = node.getBoundingClientRect();
                return {{x: box.x + box.width / 2, y: box.y + box.height / 2}};
            }})(document.querySelector({json.dumps(selector)}))"""
        )
        self.call("Input.dispatchMouseEvent", type="mouseMoved", **place)
        return place

    def click(self, selector: str) -> None:
        place = self.hover(selector)
        for step in ("mousePressed", "mouseReleased"):
            self.call("Input.dispatchMouseEvent", type=step, button="left", clickCount=1, **place)

    def screenshot(self, path: Path) -> None:
        """Saves the whole page as a PNG file."""
        size = self.call("Page.getLayoutMetrics")["cssContentSize"]
        image = self.call(
            "Page.captureScreenshot", captureBeyondViewport=True, clip=size | {"scale": 1}
        )
        path.write_bytes(base64.b64decode(image["data"]))


class TestCase(harness.TestCase):
    """Gives each test `self.browser`, whose pages must have had no problem by the test's end."""

    def setUp(self) -> None:
        if not EXECUTABLE:
            self.skipTest("not installed: chromium")
        super().setUp()
        self.browser = Browser(self.new_directory())
        self.addCleanup(self.browser.close)

    def tearDown(self) -> None:
        self.browser.evaluate("0")  # Collects the messages that are still on their way.
        self.assertEqual(self.browser.problems, [])
