"""The limits on a request's content. Each is far above what a clearing house brings."""

from msrm.errors import refusal

MAX_MEMBERS = 1_000
MAX_FACTORS = 2_000
MAX_SCENARIOS = 1_000_000
# Scenarios times members, after positions are applied: 160 MB of doubles.
MAX_SCENARIO_CELLS = 20_000_000
MAX_HORIZON = 1_000
# With fewer resamples, an interval's own width is uncertain by more than a quarter.
MIN_RESAMPLES, MAX_RESAMPLES = 10, 10_000
# Two centuries of days. With an allocation, days times members is at most a reply of about 50 MB.
MAX_BACKTEST_DAYS = 50_000
MAX_BACKTEST_CELLS = 2_500_000
MAX_INSTRUMENTS = 200_000
MAX_HOLDINGS = 1_000_000
# Rows times instruments, with an American option as a hundred: under an hour of one core.
MAX_VALUATIONS = 2e11
# The losses in a valuation's reply: about 100 MB.
MAX_VALUATION_CELLS = 5_000_000
MAX_DAYS = 3_660
MAX_WHAT_IFS = 1_000
MAX_PARTS = 200
MAX_NAME_LENGTH = 200
MAX_NESTING = 32
# Products of a few such numbers, and their squares, stay inside double precision.
MAX_MAGNITUDE = 1e30
MIN_POSITIVE = 1e-30
# A fixed budget's points for each shift, and its shifts.
MAX_POINTS = 2**20
MAX_SHIFTS = 256


def check_scenario_cells(scenarios: int, members: int, pointer: str) -> None:
    """`pointer` is that of the model."""
    if scenarios * members > MAX_SCENARIO_CELLS:
        message = (
            f"{scenarios} scenarios times {members} members is above the limit of {MAX_SCENARIO_CELLS}. "
            "Send fewer scenarios, or group members."
        )
        raise refusal(f"{pointer}/data", "too_large", message)
