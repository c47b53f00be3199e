"""Members whose losses are too rare for the scenarios to show."""

import numpy as np

from msrm.risk.fields import member
from msrm.risk.models.scenarios import Scenarios
from msrm.risk.types import Note

# The rule of three: an event that a sample lacks may be expected this many times in it, at 95 % confidence.
UNSEEN_EVENTS = 3.0


def unseen_events(sample: Scenarios) -> tuple[Note, ...]:
    """A member that never moves is taken to be riskless. Beside members that seldom move, it may just be rarer."""
    data, still = sample.data, sample.sd == 0
    if still.all() or not still.any():
        return ()
    moving = data[:, ~still]
    if not ((moving == np.median(moving, axis=0)).mean(axis=0) > 0.5).any():
        return ()
    chance = min(UNSEEN_EVENTS * sample.overlap / len(data), 1)
    message = (
        f"The loss of {member(int(still.argmax()))} is the same in every scenario, so it is taken to be riskless. "
        f"Other members lose only now and then, and a loss with a chance below {100 * chance:.2g} % may not show in "
        f"{len(data):,} scenarios. If it can lose, no interval allows for that: bring more scenarios, or add one with "
        "its weight."
    )
    return (Note("unseen_losses", message),)
