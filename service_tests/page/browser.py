"""The page in Chromium, driven by its labels as a person would."""

import csv
import io
import json
import shutil
from contextlib import contextmanager

from msrm.schemas.operations import OPERATIONS
from service_tests.processes import wait_for

PATIENCE_MILLISECONDS = 60_000
_QUIET = ["--disable-gpu", "--disable-quic", "--disable-background-networking", "--disable-component-update"]


@contextmanager
def launched():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        flags = [*_QUIET, "--disable-sync", "--no-first-run", "--no-proxy-server"]
        with playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags) as browser:
            yield browser


def number(text):
    return float(text.replace("\N{MINUS SIGN}", "-").replace(",", ""))


def step_of(text):
    """The unit of a figure's last digit that is not a closing zero of a whole number."""
    whole, _, decimals = text.replace(",", "").partition(".")
    return 10.0 ** (-len(decimals) if decimals else len(whole) - len(whole.rstrip("0")))


def file_of(name, content):
    buffer = content.encode() if isinstance(content, str) else content
    return {"name": name, "mimeType": "application/octet-stream", "buffer": buffer}


def _press(control):
    """Waits until a person could click it. Then it clicks in one step: a reply that came between the mouse's down and
    up could move the control, and the click would be lost."""
    control.click(trial=True)
    control.evaluate("control => (control.focus({ focusVisible: false }), control.click())")


class Screen:
    def __init__(self, context, url, example=""):
        self.url, self.mishaps, self.requests = url, [], []
        context.grant_permissions(["clipboard-read", "clipboard-write"])
        context.set_default_timeout(PATIENCE_MILLISECONDS)
        self.page = context.new_page()
        self.page.on("pageerror", lambda error: self.mishaps.append(error.stack))
        self.page.on("console", self._logged)
        self.page.on("request", self._requested)
        self.page.goto(f"{url}#{example}")

    def _logged(self, message):
        # Chromium logs every refusal by the service as an error.
        if message.type == "error" and not message.text.startswith("Failed to load resource"):
            self.mishaps.append(message.text)

    def _requested(self, request):
        self.requests.append(request)
        if not request.url.removeprefix("blob:").startswith(self.url):
            self.mishaps.append(request.url)

    def sent(self, path):
        return [request for request in self.requests if request.url.partition("?")[0].endswith(path)]

    def until(self, condition):
        """Playwright delivers events only while it is called."""
        return wait_for(lambda: self.page.wait_for_timeout(10) or condition(), pause=0)

    def settled(self, state="solved"):
        self.page.locator("main[data-state]:not([data-state=solving], [data-state=completing])").wait_for()
        assert self.page.get_attribute("main", "data-state") == state, self.text("#problem")
        return self

    def advanced(self):
        self.page.get_by_text("Advanced", exact=True).click()
        return self

    def compare(self, level):
        self.choose("Compare with", f"Beside CVaR {level}").page.locator("#cvar").wait_for()
        return self

    def text(self, selector):
        return self.page.text_content(selector)

    def box(self, label):
        return self.page.get_by_role("textbox", name=label, exact=True)

    def slider(self, label):
        return self.page.get_by_role("slider", name=label)

    def click(self, label):
        _press(self.page.get_by_role("button", name=label, exact=True))
        return self

    def tab(self, label):
        _press(self.page.get_by_role("tab", name=label))
        return self

    def type(self, label, text):
        self.box(label).fill(str(text))
        self.box(label).blur()
        return self

    def choose(self, label, option):
        self.page.get_by_role("combobox", name=label, exact=True).select_option(label=option)
        return self

    def example(self, title):
        return self.choose("Book", title).settled()

    def submit(self, request):
        self.tab("JSON").page.fill("#request-text", request if isinstance(request, str) else json.dumps(request))
        return self.click("Solve")

    def say(self, name, meaning):
        """What the numbers of a file are."""
        self.group(name).get_by_label("The numbers are").select_option(label=meaning)
        return self

    def group(self, title):
        return self.page.get_by_role("group", name=title, exact=True)

    def upload(self, title, name, content):
        self.page.get_by_label(f"{title} file", exact=True).set_input_files(file_of(name, content))
        return self

    def use_files(self):
        self.click("Use these files").page.locator("#answer").wait_for()
        return self

    def trade(self, member, instrument, quantity):
        if self.page.is_hidden("#trade"):
            self.click("Try a trade")
        for label, text in (("Member", member), ("Instrument or factor", instrument), ("Quantity to buy", quantity)):
            self.page.locator("#trade").get_by_label(label).fill(str(text))
        return self.click("Try it")

    def reach(self, control):
        """By the Tab key alone."""
        for _ in range(120):
            self.page.keyboard.press("Tab")
            if control.evaluate("control => control === document.activeElement"):
                return
        raise AssertionError(f"Tab never reaches {control}")

    def rows(self, table):
        """The text of each cell, once the table has come."""
        self.page.locator(table).wait_for()
        read = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent))"
        return self.page.locator(f"{table} tbody tr").evaluate_all(read)

    @property
    def width(self):
        return self.page.evaluate("document.documentElement.scrollWidth")

    def asked(self, kind):
        """The last request of this kind that the page sent, directly or as a job."""
        for request in reversed(self.requests):
            if request.url.endswith(OPERATIONS[kind].path):
                return request.post_data_json
            if request.url.endswith("/v1/jobs") and request.post_data_json["kind"] == kind:
                return request.post_data_json["request"]
        return None

    @property
    def request(self):
        return self.asked("allocation")

    @property
    def total(self):
        return number(self.text("#total"))

    def column(self, name, table="#table"):
        """Without what a cell says in small print."""
        return self.page.locator(f"{table} tbody .{name} > span").all_text_contents()

    def names(self, table="#table"):
        return self.page.locator(f"{table} tbody bdi").all_text_contents()

    def fault(self, control):
        """The message that a control is marked with."""
        # In one step, since the page may replace the message between two.
        read = "control => document.getElementById(control.getAttribute('aria-errormessage'))?.textContent"
        return self.until(lambda: control.evaluate(read))

    def downloaded(self, label):
        with self.page.expect_download() as download:
            self.click(label)
        return download.value.path().read_bytes()

    def csv(self):
        return list(csv.DictReader(io.StringIO(self.downloaded("Download CSV").decode("utf-8-sig"))))

    def curl(self):
        self.click("Copy as curl").page.get_by_role("button", name="Copied").wait_for()
        return self.page.evaluate("navigator.clipboard.readText()")

    def hold(self, path):
        """Keeps the requests to `path` from the server. Each goes on when its `continue_` is called."""
        held = []
        self.page.route(f"**{path}", lambda route: held.append(route))
        return held
