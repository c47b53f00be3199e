"""Multivariate shortfall risk as a service. The names in `__all__` are public, and every module below is private."""

__version__ = "0.3.0"

# Each is imported at its first use, so `import msrm` and `msrm --help` stay instant. Type checkers read __init__.pyi.
_PUBLIC = {
    "api.asgi": "create_app",
    "client.errors": "JobCancelledError JobTimeoutError UnreachableError",
    "client.local": "allocate default_fund tail_risk loss_probability fit backtest value explain "
    "import_positions import_holdings import_trades import_matrix import_scenarios join_imports",
    "client.remote": "Client",
    "errors": "Fault MsrmError ProblemError",
    "schemas.allocation.reply": "AllocationReply",
    "schemas.backtest.reply": "BacktestReply",
    "schemas.common.base": "Estimate",
    "schemas.default_fund.reply": "DefaultFundReply",
    "schemas.explanation.reply": "ExplanationReply",
    "schemas.fit.reply": "FitReply",
    "schemas.imports": "HoldingsReply JoinReply MatrixReply PositionsReply ScenariosReply TradesReply",
    "schemas.jobs.reply": "BatchReply Job JobProgress JobSummary",
    "schemas.loss_probability.reply": "LossProbabilityReply",
    "schemas.tail_risk.reply": "TailRiskReply",
    "schemas.valuation.reply": "ValuationReply",
}
_HOMES = {name: f"msrm.{module}" for module, names in _PUBLIC.items() for name in names.split()}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> object:
    from importlib import import_module

    if name not in _HOMES:
        raise AttributeError(f"module 'msrm' has no attribute {name!r}")
    import_module("msrm.client")
    return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
