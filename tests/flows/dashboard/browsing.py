"""The real command, and its page in real Chromium."""

import shutil
import signal
import subprocess
from contextlib import contextmanager

from tests.support.campaigns import COMMAND

FLAGS = "disable-gpu disable-quic no-first-run disable-background-networking disable-component-update disable-sync"


@contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    flags = [f"--{flag}" for flag in FLAGS.split()]
    with (
        sync_playwright() as driver,
        driver.chromium.launch(executable_path=shutil.which("chromium"), args=flags) as it,
    ):
        yield it


@contextmanager
def serving(*arguments):
    """The URL of `ensemble dashboard`. Ctrl-C must end it cleanly, with nothing logged."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*COMMAND, "dashboard", *map(str, arguments)], **pipes) as server:
        try:
            first = server.stdout.readline()
            assert first, server.stderr.read()
            yield first.split()[1]
            server.send_signal(signal.SIGINT)
            assert (server.wait(30), server.stderr.read().strip()) == (130, "Stopped.")
            assert "ssh -N -L" in (rest := server.stdout.read()) and "token=" not in rest
        finally:
            server.kill()


class Tab:
    def __init__(self, browser, url):
        self.page, self.faults = browser.new_page(viewport={"width": 1366, "height": 768}), []
        home = (url.partition("?")[0], "data:", "blob:")
        self.page.on("request", lambda asked: asked.url.startswith(home) or self.faults.append(asked.url))
        self.page.on("console", lambda said: said.type in ("error", "warning") and self.faults.append(said.text))
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.goto(url)
        self.settle()

    def settle(self):
        script = """async () => {
            while (document.body.classList.contains("busy")) await new Promise((wake) => setTimeout(wake, 5));
            return document.getElementById("problem").textContent;
        }"""
        assert not self.page.evaluate(script)
        return self

    def click(self, selector):
        self.page.click(selector)
        return self.settle()

    def open(self, view):
        return self.click(f"nav [value={view}]")

    def enter(self, selector, text):
        self.page.fill(selector, text)
        self.page.press(selector, "Tab")
        return self.settle()

    def select(self, selector, value):
        self.page.select_option(selector, value)
        return self.settle()

    def text(self, selector="main"):
        return self.page.inner_text(selector)

    def figures(self):
        return dict(
            self.page.evaluate("[...document.querySelectorAll('#figures div')].map(e => e.innerText.split('\\n'))")
        )

    def rows(self):
        return [row.split("\t") for row in self.page.locator("tr:has(td)").all_inner_texts()]

    def plotted(self, name, layer, column):
        """What BokehJS holds for a layer of a plot."""
        return self.page.evaluate(
            "([p, i, c]) => Array.from(plots.get(p).sources.at(i).data[c])", [name, layer, column]
        )

    def point_at(self, name, x, y):
        """Move the mouse to these coordinates of a plot."""
        script = """async ([name, x, y]) => {
            const view = await plots.get(name).view, box = view.el.getBoundingClientRect();
            return [box.x + view.frame.x_scale.compute(x), box.y + view.frame.y_scale.compute(y)];
        }"""
        where = self.page.evaluate(script, [name, x, y])
        self.page.mouse.move(*where, steps=2)
        return where

    def tip(self):
        return self.page.locator(".bk-tooltip-content:visible").first.inner_text()

    def download(self, format, folder):
        with self.page.expect_download() as started:
            self.page.click(f"#downloads [value={format}]")
        started.value.save_as(path := folder / started.value.suggested_filename)
        return path
