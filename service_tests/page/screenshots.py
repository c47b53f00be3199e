"""Takes the pictures of docs/page.md from a running service: `python -m service_tests.page.screenshots URL`."""

import sys

from service_tests.page.browser import Screen, launched
from service_tests.processes import ROOT

# Each view's file, and the height that shows enough of it.
PICTURES = {"Capital": ("page", 990), "Backtest": ("page-backtest", 1160), "Default fund": ("page-fund", 900)}

if __name__ == "__main__":
    with launched() as browser:
        screen = Screen(browser.new_context(device_scale_factor=1.5), sys.argv[1])
        # The daily capital of a backtest may take longer than any test waits.
        screen.page.set_default_timeout(0)
        for view, (name, height) in PICTURES.items():
            screen.page.set_viewport_size({"width": 1400, "height": height})
            screen.settled().tab(view).settled().page.screenshot(
                path=ROOT / "docs" / f"{name}.png", animations="disabled"
            )
