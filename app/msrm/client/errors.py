"""What can go wrong between a client and its service, beside a refusal."""

from msrm.errors import MsrmError


class UnreachableError(MsrmError):
    """No msrm service answered. The request may or may not have been solved."""


class JobCancelledError(MsrmError):
    """The job that was waited for was cancelled."""


class JobTimeoutError(MsrmError, TimeoutError):
    """The wait is over. The job goes on, and can be waited for again."""
