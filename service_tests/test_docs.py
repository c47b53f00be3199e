"""The manual's snippets run, and print what it says they print.

The `sh`, `bash` and `python` blocks of a page run in order, in an empty folder with a copy of the examples, against a
real server in place of port 8000. Variables carry over between blocks of one language. A comment on the line above a
block changes that:

    <!-- not run: REASON -->   for make, docker, serving and fragments
    <!-- refused -->           the block must fail, as a command or as an HTTP request
    <!-- output -->            this block, of any language, is what the one before it printed
    <!-- output: sampled -->   the same, but a last digit may be off by one, as with other random draws

An output may leave out lines, and words with the numbers that follow them. What a line shows must have been printed in
that order, each number straight after the word or number before it and right to its last digit. `...` stands for
anything, such as a time.
"""

import io
import os
import re
import shutil
import subprocess
import sys
from contextlib import chdir, redirect_stdout
from decimal import Decimal
from itertools import repeat
from urllib.parse import urlsplit

import pytest

from service_tests.processes import EXAMPLES, ROOT, SOURCE

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"^(?: *<!-- ([^\n]*?) -->\n+)?( *)```(\w*)\n(.*?)^\2```$", re.MULTILINE | re.DOTALL)
NUMBER = re.compile(r"(?<![\w.])-?(?:\d{1,3}(?:,\d{3})+(?!\d)|\d+)(?:\.\d+)?(?:e[-+]?\d+)?")
TOKEN = re.compile(rf"({NUMBER.pattern})|([^\W\d]\w*|\.\.\.|…)")
# Seeds are fixed, but another processor may stop a solve elsewhere within its tolerance, which is 1e-6 by default.
LAST_DIGITS = Decimal("1e-5")
NEVER_RUN = re.compile(r"^\s*(\w+=\S* )*(make|docker|sudo|pip|git|npm|npx|msrm (serve|worker))\b|\bpip install", re.M)
PRELUDE = """set -aeo pipefail
msrm() { "$PYTHON" -m msrm.cli "$@"; }
python() { "$PYTHON" "$@"; }
curl() { command curl --noproxy '*' --fail-with-body "$@"; }
. ./.variables
"""


def blocks(text):
    for mark, indent, language, code in BLOCK.findall(text):
        yield mark, language, re.sub(rf"^{indent}", "", code, flags=re.MULTILINE)


def run_shell(code, folder):
    assert not NEVER_RUN.search(code), f"Put <!-- not run: REASON --> above this block:\n{code}"
    for tool in ("bash", "curl", "jq"):
        if (tool == "bash" or tool in code) and not shutil.which(tool):
            pytest.skip(f"{tool} is not installed")
    (folder / ".variables").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith("MSRM_")}
    environment |= {"PYTHON": sys.executable, "PYTHONPATH": str(SOURCE), "PYTHONSAFEPATH": "1"}
    script = f"{PRELUDE}{code}\nexport -p > {folder}/.variables"
    done = subprocess.run(
        ["bash", "-c", script], cwd=folder, env=environment, input="", capture_output=True, text=True, timeout=300
    )
    return done.returncode == 0, done.stdout + done.stderr


def run_python(code, folder, namespace):
    with chdir(folder), redirect_stdout(io.StringIO()) as printed:
        exec(code, namespace)
    return True, printed.getvalue()


def tokens(text):
    return [word or Decimal(number.replace(",", "")) for number, word in TOKEN.findall(text)]


def agrees(shown, printed, slack):
    if isinstance(shown, str) or isinstance(printed, str):
        return shown == printed
    return abs(shown - printed) <= slack.scaleb(shown.as_tuple().exponent) + LAST_DIGITS * abs(shown)


def was_printed(line, printed, slack):
    runs, start = [[]], 0
    for token in tokens(line):
        if isinstance(token, str):
            runs.append([])
        if token not in ("...", "…"):
            runs[-1].append(token)
    for run in runs:
        while not all(map(agrees, run, printed[start : start + len(run)], repeat(slack))):
            start += 1
        start += len(run)
    return start <= len(printed)


def absent(shown, printed, sampled=False):
    """The lines of a shown output that were not printed."""
    found, slack = tokens(printed), Decimal("1.5" if sampled else "0.5")
    steady = re.sub(r'"(seconds|kkt_residual)": *[-+.e\d]+', "...", shown)
    return [line for line in steady.splitlines() if not was_printed(line, found, slack)]


def run_page(text, folder, server):
    namespace, printed = {}, ""
    for mark, language, code in blocks(re.sub(r"(127\.0\.0\.1|localhost):8000", urlsplit(server).netloc, text)):
        if mark in ("output", "output: sampled"):
            wrong = "\n".join(absent(code, printed, sampled=mark != "output"))
            assert not wrong, f"The page shows:\n{wrong}\nbut this was printed:\n{printed}"
        elif language in ("sh", "bash", "shell", "python") and not mark.startswith("not run: "):
            hosts = set(re.findall(r"https?://([^/\s\"']+)", code))
            assert hosts <= {urlsplit(server).netloc}, f"Only the test's own server may be called:\n{code}"
            passed, printed = run_python(code, folder, namespace) if language == "python" else run_shell(code, folder)
            assert passed != (mark == "refused"), f"{code}\n{printed}"


@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.name, marks=[pytest.mark.slow] * (page.name == "walkthrough.md")) for page in PAGES],
)
def test_the_snippets_run(page, server, tmp_path):
    shutil.copytree(EXAMPLES, tmp_path / EXAMPLES.relative_to(ROOT))
    run_page(page.read_text(encoding="utf-8"), tmp_path, server)


def test_the_links_lead_somewhere():
    broken = []
    for page in PAGES:
        for path, anchor in re.findall(
            r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", BLOCK.sub("", page.read_text("utf-8"))
        ):
            target = page.parent / path if path else page
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M) if anchor and target.exists() else []
            anchors = {"", *(re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings)}
            if not target.exists() or anchor not in anchors:
                broken.append(f"{page.name}: {path}#{anchor}")
    assert broken == []


@pytest.mark.parametrize(
    "page",
    [
        "```sh\nfalse\ntrue\n```",
        "```sh\ncurl -s http://127.0.0.1:8000/nothing | cat\n```",
        "<!-- refused -->\n```sh\ntrue\n```",
        "```sh\nmake --version\n```",
        "```python\nprint('total', 1.234)\n```\n<!-- output -->\n```text\ntotal 1.243\n```",
        "```python\nprint('total', 1.234)\n```\n<!-- output -->\n```text\nsum 1.234\n```",
    ],
)
def test_a_wrong_page_fails(page, server, tmp_path):
    with pytest.raises(AssertionError):
        run_page(page, tmp_path, server)


@pytest.mark.parametrize(
    ("shown", "right"),
    [
        ("breached on 10 of 750 days", True),
        ("breached on 11 of 750 days", False),
        ("breached on 750 of 10 days", False),
        ("Alder 1,781,000 0.1 3.0%", True),
        ("Alder ... 2.96%", True),
        ("Alder 1,781,100", False),
        ("Alder 1,781,002 0.10", False),
        ("Alder 1,781,002 11", False),
        ("Birch 11 2e-7", True),
        ("Birch 11 3e-7", False),
        ("Birch -11", False),
        ("Birch 11 2e-7 5", False),
    ],
)
def test_a_number_must_be_right_in_its_place_and_to_the_digits_shown(shown, right):
    printed = "It was breached on 10 of 750 days.\nAlder 1781002.3 0.108 2.96%\nBirch 11 2.1e-07"
    assert (absent(shown, printed) == []) == right


def test_a_sampled_figure_may_be_off_by_one_in_its_last_digit():
    shown = "gross 4.1%\ngross 4.2%\ngross 4.3%\ngross 4.4%"
    assert absent(shown, "gross 4.2%", sampled=True) == ["gross 4.4%"]
    assert len(absent(shown, "gross 4.2%")) == 3
