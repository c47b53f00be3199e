"""Runs benchmarks and writes what they print into docs/validation.md: python -m service_tests.benchmarks [NAME ...]

A benchmark prints Markdown. Its docstring's first paragraph is its section's lead, and the rest is its method.
One that prints nothing, as when its data are not here, keeps its section.
"""

import ast
import os
import platform
import re
import subprocess
import sys
from pathlib import Path

FOLDER = Path(__file__).parent
PAGE = FOLDER.parents[1] / "docs" / "validation.md"


def names():
    files = sorted(FOLDER.glob("[a-z]*.py"))
    return [file.stem for file in files if '\nif __name__ == "__main__"' in file.read_text("utf-8")]


def machine():
    described = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", described.read_text()) if described.exists() else None
    return f"{os.cpu_count()} cores of {found[1] if found else platform.machine()}, Python {platform.python_version()}"


def measured(name):
    """The section of one benchmark. What it prints is shown as it comes, since some take many minutes."""
    method = ast.get_docstring(ast.parse((FOLDER / f"{name}.py").read_text("utf-8")))
    command = [sys.executable, "-u", "-m", f"service_tests.benchmarks.{name}"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        printed = [print(line, end="", flush=True) or line for line in process.stdout]
    if process.returncode:
        sys.exit(f"The benchmark {name} failed, and its figures are left as they were.")
    if not printed:
        return None
    return f"{method}\n\n{''.join(printed).strip()}\n\n`make bench BENCHMARKS={name}`, on {machine()}.\n"


def with_section(page, name, text):
    lead, *parts = re.split(r"^## (\w+)\n", page, flags=re.MULTILINE)
    sections = dict(zip(parts[::2], parts[1::2], strict=True)) | {name: text}
    return "\n\n".join([lead.strip(), *(f"## {key}\n\n{sections[key].strip()}" for key in sorted(sections))]) + "\n"


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(names()):
        sys.exit(f"There is no benchmark {', '.join(sorted(unknown))}. Choose from {', '.join(names())}.")
    for name in sys.argv[1:] or names():
        if section := measured(name):
            PAGE.write_text(with_section(PAGE.read_text("utf-8"), name, section), "utf-8")
