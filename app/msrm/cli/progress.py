"""A progress bar on standard error, for work that lasts and only in a terminal."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from msrm.report.escapes import printable
from msrm.schemas.jobs.reply import JobProgress

# Work that is over sooner would only make the bar flash.
_DELAY_SECONDS = 0.7


@contextmanager
def progress_bar(first_stage: str) -> Iterator[Callable[[JobProgress], None]]:
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

    columns = TextColumn("{task.description}", markup=False), BarColumn(20), TaskProgressColumn(), TimeElapsedColumn()
    bar = Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task(printable(first_stage), total=None)

    def show(progress: JobProgress) -> None:
        words = printable(progress.stage) + (f", step {progress.iteration}" if progress.iteration else "")
        if progress.error is not None and progress.error > 1:
            words += f", error {progress.error:.2g} x tolerance"
        bar.update(task, description=words, total=None if progress.fraction is None else 1, completed=progress.fraction)

    timer = threading.Timer(_DELAY_SECONDS, bar.start)
    timer.start()
    try:
        yield show
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
