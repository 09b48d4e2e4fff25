"""The page in a real browser, which is driven through its DevTools pipe."""

import itertools
import json
import os
import select
import shutil
import signal
import subprocess

import pytest
from reports import write_result

from bcp_dolfinx.report.draw import write_report

CHROMIUM = shutil.which("chromium") or shutil.which("chromium-browser")
FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --remote-debugging-pipe --window-size=1280,800"
)
SHOWN = "[...document.querySelectorAll('.frames img')].filter(i => i.offsetWidth).map(i => i.alt)"

pytestmark = pytest.mark.skipif(CHROMIUM is None, reason="needs chromium on PATH")


class Browser:
    def __init__(self, profile):
        flags = [*FLAGS.split(), f"--user-data-dir={profile}"] + ["--no-sandbox"] * (
            not os.geteuid()
        )
        self.process = subprocess.Popen(
            ["sh", "-c", 'exec "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1', "sh", CHROMIUM, *flags],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        self._numbers, self._unread, self._session = itertools.count(), b"", {}

    def open(self, path, *, scripts):
        self._session = {}
        target = self.call("Target.createTarget", url="about:blank")
        self._session = self.call("Target.attachToTarget", **target, flatten=True)
        self.call("Emulation.setScriptExecutionDisabled", value=not scripts)
        self.call("Page.navigate", url=path.as_uri())
        self.wait_for("location.protocol == 'file:' && document.readyState == 'complete'")

    def call(self, method, **params):
        request = {"id": next(self._numbers), "method": method, "params": params} | self._session
        self.process.stdin.write(json.dumps(request).encode() + b"\0")
        while (reply := self._receive()).get("id") != request["id"]:
            pass
        return reply["result"]

    def value(self, expression):
        reply = self.call("Runtime.evaluate", expression=expression, returnByValue=True)
        return reply["result"].get("value")

    def wait_for(self, expression):
        for _ in range(600):
            if self.value(expression):
                return
            select.select([], [], [], 0.1)
        pytest.fail(f"never true: {expression}")

    def box(self, selector):
        return self.value(f"document.querySelector('{selector}').getBoundingClientRect().toJSON()")

    def drag(self, selector, start, end):
        """With the mouse, between two fractions of an element's width."""
        box = self.box(selector)
        for kind, at in (("mousePressed", start), ("mouseMoved", end), ("mouseReleased", end)):
            place = {"x": box["x"] + at * box["width"], "y": box["y"] + box["height"] / 2}
            self.call("Input.dispatchMouseEvent", type=kind, button="left", clickCount=1, **place)

    def _receive(self):
        while b"\0" not in self._unread:
            assert select.select([self.process.stdout], [], [], 120)[0], "chromium does not answer"
            more = self.process.stdout.read(65536)
            assert more, "chromium has ended"
            self._unread += more
        message, _, self._unread = self._unread.partition(b"\0")
        return json.loads(message)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    browser = Browser(tmp_path_factory.mktemp("profile"))
    with browser.process:
        yield browser
        os.killpg(browser.process.pid, signal.SIGKILL)


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    folder = write_result(tmp_path_factory.mktemp("run"), lambda x, t: x[0] * t)
    assert write_report(folder, "fields", []) == []
    return folder / "report.html"


def test_the_slider_and_the_button_move_through_time(browser, page):
    browser.open(page, scripts=True)
    assert browser.value(SHOWN) == ["t = 3600"]
    assert browser.box(".cards")["bottom"] < browser.box("input")["top"] < 600

    browser.drag("input", 0.99, 0.25)
    assert browser.value(SHOWN) == ["t = 900"]
    assert browser.value("document.querySelector('output').textContent") == "t = 900"

    browser.drag("button", 0.5, 0.5)
    browser.wait_for("document.querySelector('input').value == 4")
    assert browser.value(SHOWN) == ["t = 3600"]
    assert browser.value("document.querySelector('button').textContent") == "Play"


def test_without_scripts_the_page_shows_the_end_and_no_dead_controls(browser, page):
    browser.open(page, scripts=False)
    assert browser.value(SHOWN) == ["t = 3600"]
    assert browser.box("input")["width"] == 0
    assert browser.value("[...document.images].every(image => image.naturalWidth > 0)")
    assert "The control lowers the cost from 2 to 1." in browser.value("document.body.innerText")
