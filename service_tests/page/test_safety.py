"""A user's text stays text, and a key stays in its field."""

import io
import json
import os
import shutil
import subprocess

import openpyxl
import pytest

from msrm.schemas.allocation.operation import EXAMPLES
from service_tests.processes import Service

FORMULAS = ["=1+1", " @SUM(A1)", "-2+3", "\N{FULLWIDTH PLUS SIGN}1"]
OTHERS = ["<img src=x>", 'a,"b";=1', "it's $(touch made) `touch made` \\ !!", "Société 銀行", "__proto__"]
CONTROLS = "x\nJSON\ntouch made\n\x1b[2J\x9b"
NAMES = [*FORMULAS, *OTHERS, CONTROLS]
REQUEST = {
    "portfolio": {"names": NAMES, "positions": [[size] for size in range(len(NAMES), 0, -1)], "factors": OTHERS[:1]},
    "model": {"type": "gaussian", "values": "losses", "mean": [0], "covariance": [[1]]},
    "loss": {"type": "qpc", "alpha": 0.5},
}
KEY = "clé-0f-the-test"

needs_curl = pytest.mark.skipif(not shutil.which("curl"), reason="curl is not on PATH")


def run(command, folder, **variables):
    environment = {"PATH": os.environ["PATH"], **variables}
    done = subprocess.run(
        ["sh"], input=command, cwd=folder, env=environment, capture_output=True, text=True, check=True
    )
    return json.loads(done.stdout)


def test_names_stay_text_on_the_page_and_in_what_leaves_it(screen):
    screen.submit(REQUEST).settled()
    assert screen.names() == NAMES
    written = [row["member"] for row in screen.csv()]
    assert written == [*(f"'{name}" for name in FORMULAS), *OTHERS, r"x\u000aJSON\u000atouch made\u000a\u001b[2J\u009b"]
    members = openpyxl.load_workbook(io.BytesIO(screen.downloaded("Download workbook")))["Members"]["A"][3:-1]
    assert [(cell.value, cell.data_type) for cell in members] == [(name, "s") for name in NAMES[:-1]]
    screen.click("Pin this result").type("Systemic weight", 0.1).settled().page.evaluate(
        "dispatchEvent(new Event('beforeprint'))"
    )
    assert OTHERS[0] in screen.text("#report-end")
    screen.tab("Members").type("Name of member 1", OTHERS[0]).settled("failed")
    assert OTHERS[0] in screen.text("#problem")
    screen.tab("Your files").upload("Positions", OTHERS[0], f"Member,{OTHERS[0]}\n{OTHERS[0]},1\nb,2\n")
    assert OTHERS[0] in screen.text(".found")
    assert screen.page.locator("img[src=x]").count() == 0


@needs_curl
def test_the_curl_command_runs_and_does_nothing_else(screen, tmp_path):
    command = screen.submit(REQUEST).settled().curl()
    assert command.isascii()
    assert "Authorization" not in command
    reply = run(command, tmp_path)
    assert [(one["name"], one["value"]) for one in reply["allocations"]] == [
        (name, float(row["allocation"])) for name, row in zip(NAMES, screen.csv(), strict=True)
    ]
    assert list(tmp_path.iterdir()) == []


@pytest.mark.slow
def test_without_a_clipboard_the_command_is_shown(screen):
    screen.page.evaluate("Object.defineProperty(navigator, 'clipboard', { value: undefined })")
    assert (
        screen.click("Copy as curl").page.get_by_role("dialog").get_by_role("textbox").input_value().startswith("curl ")
    )


@pytest.mark.slow
def test_a_saved_request_opens_again(screen):
    saved = screen.example("Heavy tails (NIG)").tab("JSON").downloaded("Save")
    file = {"name": "mine.json", "mimeType": "application/json", "buffer": saved}
    screen.example("Three desks").page.set_input_files("#request-file", file)
    screen.until(lambda: screen.request == EXAMPLES["Heavy tails (NIG)"] | {"adequacy": True})
    assert screen.text("#example option:checked") == "mine.json"


@pytest.mark.slow
@needs_curl
def test_below_a_prefix_a_key_is_asked_for_and_goes_only_into_the_header(visit, tmp_path):
    with Service(tmp_path, workers=1, job_workers=1, api_keys=KEY, root_path="/risk") as service:
        screen = visit(f"{service.ready().url}/risk/").settled("failed")
        field = screen.page.get_by_label("API key")
        assert "needs a key" in screen.fault(field)
        assert "does not know" in screen.type("API key", "wrong").settled("failed").fault(field)
        command = screen.type("API key", KEY).example("Three desks").curl()
        assert "/risk/v1/allocations" in command
        assert screen.downloaded("Download workbook").startswith(b"PK")
        assert run(command, tmp_path, MSRM_API_KEY=KEY)["total"]["value"] == pytest.approx(screen.total, abs=1e-4)
        traces = [command, screen.page.url, screen.page.content(), *(request.url for request in screen.requests)]
        assert [trace for trace in traces if KEY[3:] in trace] == []
        assert screen.page.context.storage_state(indexed_db=True) == {"cookies": [], "origins": []}
        assert screen.page.evaluate("sessionStorage.length") == 0
        screen.page.reload()
        assert "needs a key" in screen.settled("failed").fault(field)
