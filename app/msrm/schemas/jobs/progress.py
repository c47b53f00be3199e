"""A solver's progress as it is reported, with the share done."""

import math

from msrm.risk.runtime import Progress
from msrm.schemas.common.base import finite
from msrm.schemas.jobs.reply import JobProgress


class ProgressMeter:
    """The share is how far the error has fallen from its worst, in logs. It never falls, and only a result is 1."""

    def __init__(self) -> None:
        self._worst = 1.0
        self._fraction: float | None = None

    def measure(self, progress: Progress) -> JobProgress:
        error = None if progress.error is None else finite(progress.error)
        if progress.fraction is not None:
            # Counted steps, such as resamples, dwarf the solve before them, so the share starts again.
            self._fraction = progress.fraction
        elif error is not None:
            self._worst = max(self._worst, error)
            fallen = 1 - math.log(error) / math.log(self._worst) if error > 1 else 1
            self._fraction = max(self._fraction or 0, min(fallen, 0.99))
        return JobProgress(stage=progress.stage, iteration=progress.iteration, error=error, fraction=self._fraction)
