"""`msrm examples`: the package's example files, where a user can open them."""

import argparse
from importlib.resources import files
from pathlib import Path

from msrm.cli.terminal import Exit, complain
from msrm.report.escapes import printable


def copy_examples(arguments: argparse.Namespace) -> int:
    folder = Path(arguments.folder)
    folder.mkdir(parents=True, exist_ok=True)
    for example in sorted(files("msrm").joinpath("examples").iterdir(), key=lambda file: file.name):
        if not example.name.endswith((".csv", ".json")):
            continue
        target, content = folder / example.name, example.read_bytes()
        if not target.exists():
            target.write_bytes(content)
        elif target.read_bytes() != content:
            complain(f"{target} is there already, and was kept as it is.", "warning")
            continue
        print(printable(str(target)))
    return Exit.DONE
