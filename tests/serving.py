"""Run `qfd mark` as a user does, and open its page. The benchmark of the page uses this too."""

import json
import re
import subprocess
import sys
from contextlib import contextmanager
from http.client import HTTPConnection

from playwright.sync_api import sync_playwright

_QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-gpu"]


class Server:
    def __init__(self, images, *flags):
        self._words = [
            sys.executable,
            "-m",
            "sklearn_qfd",
            "mark",
            images,
            "--no-browser",
            *flags,
        ]
        self.start(0)

    def start(self, port):
        words = [*map(str, self._words), "--port", str(port)]
        self.process = subprocess.Popen(words, stdout=subprocess.PIPE, text=True)
        found = re.search(
            r"http://127.0.0.1:(\d+)/\?token=(\S+)", self.process.stdout.readline()
        )
        self.address, self.port, self.token = found[0], int(found[1]), found[2]

    def kill(self):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.kill()

    def request(self, path, body=None, **headers):
        """Send what the page would, but for these headers, and return the response."""
        usual = {
            "Cookie": f"qfd-{self.port}={self.token}",
            "Origin": f"http://127.0.0.1:{self.port}",
        }
        sent = {
            name.replace("_", "-"): value for name, value in (usual | headers).items() if value
        }
        connection = HTTPConnection("127.0.0.1", self.port, timeout=120)
        try:
            connection.request("GET" if body is None else "POST", path, body, sent)
            response = connection.getresponse()
            response.body = response.read()
            return response
        finally:
            connection.close()

    def call(self, name, **arguments):
        response = self.request(f"/call/{name}", json.dumps(arguments))
        assert response.status == 200, response.body
        return json.loads(response.body)


@contextmanager
def open_page(browser_path, address):
    """Yield the page in Chromium, and fail if any of its scripts does."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=browser_path, args=_QUIET)
        page, errors = (
            browser.new_context(viewport={"width": 1366, "height": 768}).new_page(),
            [],
        )
        page.on("pageerror", lambda error: errors.append(error))
        page.set_default_timeout(120_000)
        page.goto(address)
        page.wait_for_selector("body[data-shown]")
        yield page
        browser.close()
    assert not errors


def on_screen(page, row, column):
    script = """async (point) => {
        const { canvas, toScreen } = await import("./view.js");
        const [x, y] = toScreen(point);
        const { left, top } = canvas.getBoundingClientRect();
        return [left + x, top + y];
    }"""
    return page.evaluate(script, [float(row), float(column)])


def drag(page, *points):
    page.mouse.move(*on_screen(page, *points[0]))
    page.mouse.down()
    for point in points[1:]:
        page.mouse.move(*on_screen(page, *point), steps=2)
    page.mouse.up()


def in_page(page, name):
    """Return an entry of the page's state."""
    return page.evaluate("async (name) => (await import('./state.js')).state[name]", name)
