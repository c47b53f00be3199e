"""Takes the pictures of docs/page.md from a running service: `python -m service_tests.page.screenshots URL`."""

import sys

from service_tests.page.browser import Screen, launched
from service_tests.processes import ROOT


def take(screen, name, height):
    screen.page.set_viewport_size({"width": 1400, "height": height})
    screen.settled().page.mouse.move(0, 0)
    screen.page.screenshot(path=ROOT / "docs" / f"{name}.png", animations="disabled")


def opened(browser, example=""):
    screen = Screen(browser.new_context(device_scale_factor=1.5), sys.argv[1], example)
    # The daily capital of a backtest may take longer than any test waits.
    screen.page.set_default_timeout(0)
    return screen.settled()


if __name__ == "__main__":
    with launched() as browser:
        seller = opened(browser, "holdings").choose("Loss to cover", "Gross: gains offset nothing")
        seller.trade("Alder", "Equity US 2025-12-19 4700 put", 150)
        take(seller.click("Try a trade"), "page", 1010)
        screen = opened(browser)
        take(screen.tab("Backtest"), "page-backtest", 1515)
        take(screen.tab("Default fund"), "page-fund", 980)
