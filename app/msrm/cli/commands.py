"""The arguments of the commands that solve, import and copy examples."""

import argparse
import os
from collections.abc import Callable
from importlib import import_module
from typing import Any, TypeAlias

Commands: TypeAlias = "argparse._SubParsersAction[argparse.ArgumentParser]"
Group: TypeAlias = "argparse._ActionsContainer"

_OPTIONS = (
    "A file may be followed by options as NAME=VALUE, such as sheet=Book, decimal=comma, missing=drop or "
    "where=Desk:Rates. A refusal says which one is needed."
)
_JOINED = f"{_OPTIONS} A flag may be repeated: its files are joined by member, or by date."
_FILE: dict[str, Any] = {"nargs": "+", "metavar": ("FILE", "NAME=VALUE")}
_FILES: dict[str, Any] = _FILE | {"action": "append"}
_EXITS = "Exit status: 0 done, 1 failed, 2 input refused, 3 the tolerance was not met, 130 interrupted."


def add_to(commands: Commands) -> None:
    _allocate(_solver(commands, "allocate", "allocation", "allocate capital to the members"))
    _default_fund(
        _solver(commands, "default-fund", "default_fund", "size a clearing house's default fund, and split it")
    )

    parser = _solver(commands, "tail-risk", "tail_risk", "VaR, CVaR and each position's contribution")
    _book_files(parser)
    _field(parser, "/level", "0.975 means the worst 2.5 %% (from files: 0.975)")
    _resamples(parser)
    _accuracy(parser, "rtol", "the relative tolerance")

    _backtest(
        _solver(commands, "backtest", "backtest", "test a history model's VaR, CVaR and capital against the past")
    )

    parser = _solver(commands, "value", "valuation", "value holdings, to reconcile them with your own systems")
    _book_files(parser, fits=False)

    _explain(_solver(commands, "explain", "explanation", "say why capital or a default fund changed", file=False))

    parser = _solver(commands, "loss-probability", "loss_probability", "the chance that options lose over a threshold")
    _field(parser, "/threshold", "the loss, in money")
    _field(parser, "/solver/method", "fourier_mlqmc, fourier_mlmc or mlmc", str)
    _accuracy(parser, "rmse", "the root mean square error")

    parser = _solver(commands, "fit", "fit", "fit a model to prices or scenarios")
    _data_files(parser.add_argument_group("from a file, in place of FILE", _JOINED))
    _field(parser, "/family", "gaussian, nig, or another family of the API", str)
    _field(parser, "/covariance", "of a Gaussian (sample)", str, choices=("sample", "shrunk"))
    _history(parser)

    parser = _command(commands, "import", "read a file into a part of a request", "run_import")
    parser.add_argument("kind", choices=("positions", "holdings", "trades", "matrix", "scenarios"))
    parser.add_argument("file", metavar="FILE", help="the file, or - for standard input")
    parser.add_argument("options", nargs="*", metavar="NAME=VALUE", default=[], help=_OPTIONS)

    summary = "copy the example files into a folder"
    parser = commands.add_parser("examples", help=summary, description=summary)
    parser.add_argument("folder", metavar="DIR", help="made if it is not there; no file in it is overwritten")
    parser.set_defaults(run=_lazily("examples", "copy_examples"))


def _allocate(parser: argparse.ArgumentParser) -> None:
    _book_files(parser)
    _what_if(parser)
    cover = "say how often the capital would be exceeded (in the table, unless turned off)"
    _total(parser).add_argument(
        "--adequacy", dest="/adequacy", action=argparse.BooleanOptionalAction, default=argparse.SUPPRESS, help=cover
    )
    _loss(parser)
    _measure(parser)
    _switch(_allocation_solver(parser), "--sensitivities", "/sensitivities", "add derivatives of the result")


def _backtest(parser: argparse.ArgumentParser) -> None:
    _book_files(parser)
    _field(parser, "/level", "of VaR and CVaR (from files: 0.99)")
    _field(parser, "/refit_every", "forecast afresh once in so many days (1)", int)
    allocate = "test the allocation too, as any flag of the total, the loss, the measure or the solver also asks"
    parser.add_argument("--allocate", action="store_true", help=allocate)
    compare = "set the split beside pro rata to each member's VaR, and beside CVaR contributions"
    parser.add_argument("--compare", action="store_true", help=compare)
    _total(parser)
    _loss(parser)
    _measure(parser)
    solver = parser.add_argument_group("solver")
    _field(solver, "/solver/method", "auto, or one of the methods of the API", str)
    _field(solver, "/solver/rtol", "the relative tolerance (0.001)")
    _field(solver, "/solver/seed", "the same seed gives the same numbers (0)", int)


def _explain(parser: argparse.ArgumentParser) -> None:
    parser.usage = "%(prog)s YESTERDAY TODAY [options]"
    parser.add_argument("file", metavar="YESTERDAY", help="a request, as --save-request wrote it")
    today = "a later one of the same kind; without it, the first file holds both, as the API takes them"
    parser.add_argument("today", nargs="?", metavar="TODAY", help=today)
    parser.add_argument("--member", metavar="NAME", help="tell this member's own trades apart from the others'")
    _csv(parser)


def _total(parser: argparse.ArgumentParser) -> Group:
    total = parser.add_argument_group("total", "With a total, only the exponential losses need a scale.")
    either = total.add_mutually_exclusive_group()
    _field(either, "/measure/total/level", "size the total to this confidence, such as 0.99", flag="--cover")
    _field(either, "/measure/total", "split this amount of money")
    _field(total, "/measure/total/statistic", "of --cover: var or cvar (var)", str)
    of = "of --cover: net, where gains offset losses; gross, where they do not; or largest (net)"
    _field(total, "/measure/total/of", of, str)
    _field(total, "/measure/total/count", "how many members, for --of largest (2)", int)
    return total


def _measure(parser: argparse.ArgumentParser) -> None:
    measure = parser.add_argument_group("measure", "Give one number for all members, or a list as 1,2,3.")
    _field(measure, "/measure/threshold", "the expected loss that is acceptable (0)")
    _field(measure, "/measure/risk_tolerance", "what is acceptable besides, for each unit of capital (0)")
    _field(measure, "/measure/lower", "the least that a member holds; a negative one as --lower=-1e6", _numbers)
    _field(measure, "/measure/upper", "the most that a member holds", _numbers)


def _default_fund(parser: argparse.ArgumentParser) -> None:
    _book_files(parser)
    _what_if(parser)
    margins = parser.add_argument_group("margins", "From files, the default is each member's VaR at 0.99.")
    either = margins.add_mutually_exclusive_group()
    either.add_argument(
        "--margins", help="a member and its margin in each row; member= and column= name the two", **_FILE
    )
    _field(either, "/margin", "one amount for all, or a list as 1,2,3", _numbers)
    _field(either, "/margin/level", "the confidence of each member's own loss", flag="--margin-level")
    _field(margins, "/margin/statistic", "var or cvar (var)", str, flag="--margin-statistic")
    size = parser.add_argument_group("size", "Give one of --stress, --level and --size.")
    either = size.add_mutually_exclusive_group()
    either.add_argument(
        "--stress", help="cover the worst of these, followed by values=gains or values=losses", **_FILES
    )
    _field(either, "/size/level", "cover the VaR at this level, under the model")
    _field(either, "/size", "an amount of money")
    _field(size, "/size/cover", "how many groups default together (2)", int)
    _field(size, "/size/buffer", "the share that is added, such as 0.1 (0)")
    size.add_argument("--groups", help="a member and its group of affiliates in each row", **_FILE)
    split = parser.add_argument_group("contributions")
    _field(split, "/floor", "the least: one amount for all, or a list (0)", _numbers)
    _field(split, "/split_level", "split on losses that are stretched until the fund just covers them at this level")
    _field(split, "/round_to", "round each up to a multiple of this")
    _loss(parser)
    _allocation_solver(parser)


def _loss(parser: argparse.ArgumentParser) -> None:
    loss = parser.add_argument_group("loss", "From files, the default is --loss qpc --alpha 1 --scale 1.")
    _field(loss, "/loss/type", "qpc, or another loss of the API", str, flag="--loss")
    _field(loss, "/loss/scale", "the amount of money that counts as one unit")
    _field(loss, "/loss/alpha", "the systemic weight")
    beta = "risk aversion (exponential), or credit for a surplus (piecewise_linear, pairwise_linear)"
    _field(loss, "/loss/beta", beta, _numbers)
    _field(loss, "/loss/beta_total", "credit for a surplus of the total (piecewise_linear)")
    _field(loss, "/loss/rates", "risk aversions (weighted_exponential)", _numbers)
    _field(loss, "/loss/power", "1 or 2 (weighted_exponential)", int)


def _allocation_solver(parser: argparse.ArgumentParser) -> Group:
    solver = parser.add_argument_group("solver")
    _field(solver, "/solver/method", "auto, or one of the methods of the API", str)
    _accuracy(solver, "rtol", "the relative tolerance")
    _switch(solver, "--cross-check", "/solver/cross_check", "solve again by another method, and compare")
    _resamples(solver)
    return solver


def _lazily(module: str, function: str) -> Callable[[argparse.Namespace], int]:
    return lambda arguments: int(getattr(import_module(f"msrm.cli.{module}"), function)(arguments))


def _command(commands: Commands, name: str, summary: str, function: str) -> argparse.ArgumentParser:
    parser = commands.add_parser(name, help=summary, description=summary, epilog=_EXITS, allow_abbrev=False)
    parser.add_argument("--json", action="store_true", help="print the reply as JSON, not as a table")
    remote = "use this service, with the key in MSRM_API_KEY (MSRM_URL; without either, work in this process)"
    parser.add_argument("--url", default=os.environ.get("MSRM_URL"), help=remote)
    parser.set_defaults(run=_lazily("solving", function), parser=parser)
    return parser


def _solver(commands: Commands, name: str, kind: str, summary: str, file: bool = True) -> argparse.ArgumentParser:
    parser = _command(commands, name, summary, "run_solve")
    if file:
        parser.usage = "%(prog)s [FILE] [options]"
        parser.add_argument("file", nargs="?", metavar="FILE", help="a JSON request, or - for stdin; flags override it")
    parser.add_argument("--xlsx", metavar="OUT", help="write a workbook too, with the inputs, assumptions and warnings")
    parser.add_argument("--save-request", metavar="OUT", help="write the whole request too, as JSON")
    parser.set_defaults(kind=kind, positions=None, prices=None, scenarios=None, fit=None, covariance=None, csv=None)
    parser.set_defaults(margins=None, groups=None, stress=None, holdings=None, currency=None, what_if=None)
    return parser


def _data_files(group: Group) -> None:
    group.add_argument("--prices", help="a history of prices", **_FILES)
    scenarios = "scenarios, followed by values=gains (P&L, returns) or values=losses"
    group.add_argument("--scenarios", help=scenarios, **_FILES)


def _what_if(parser: argparse.ArgumentParser) -> None:
    trades = "trades to try, laid out as holdings or positions; a column headed Set parts them into sets"
    parser.add_argument("--what-if", help=trades, **_FILES)


def _csv(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--csv", metavar="OUT", help="write the rows for a spreadsheet too, or with - in place of the table"
    )


def _book_files(parser: argparse.ArgumentParser, fits: bool = True) -> None:
    _csv(parser)
    files = parser.add_argument_group("from files, in place of FILE or of its portfolio and model", _JOINED)
    positions = "members by factors; with --prices, the money in each"
    files.add_argument("--positions", help=positions, **_FILES)
    holdings = "shares, futures and options, one holding a row; the last of --prices are today's market"
    files.add_argument("--holdings", help=holdings, **_FILES)
    files.add_argument("--currency", metavar="CODE", help="report holdings in this one, at the rates among the prices")
    _data_files(files)
    if fits:
        _fits(files)
    _history(parser)


def _fits(files: Group) -> None:
    model = files.add_mutually_exclusive_group()
    model.add_argument(
        "--fit", metavar="NAME", help="use this model of the scenarios: gaussian, nig, or another family"
    )
    model.add_argument("--family", metavar="NAME", help="the same for a history, whose default is empirical")
    files.add_argument("--covariance", choices=("sample", "shrunk"), help="of a Gaussian (sample)")


def _history(parser: argparse.ArgumentParser) -> None:
    history = parser.add_argument_group("history", "Any of these takes the rows as a history, oldest first.")
    window = "use the last so many rows (all; in a backtest 250)"
    history.add_argument("--window", type=int, metavar="N", help=window)
    rescale = "rescale each row to today's volatility"
    history.add_argument("--filter", action=argparse.BooleanOptionalAction, help=rescale)
    history.add_argument("--decay", type=float, metavar="N", help="of the filter, which it turns on (0.94)")
    floor = "the least volatility today, as a share of the window's (0.1)"
    history.add_argument("--volatility-floor", type=float, metavar="N", help=floor)
    longer = "that floor is a share of the volatility of so many rows, such as 2500 (the window)"
    history.add_argument("--floor-window", type=int, metavar="N", help=longer)
    stressed = "add the rows of this period to the window's, such as 2008-09-01 2009-03-31"
    history.add_argument("--stressed", nargs=2, metavar=("START", "END"), help=stressed)
    history.add_argument("--stressed-weight", type=float, metavar="N", help="their probability together (0.25)")
    history.add_argument("--horizon", type=int, metavar="N", help="periods ahead (1)")


def _resamples(group: Group) -> None:
    _field(
        group, "/solver/resamples", "show the error of the history's length, from so many resamples, such as 200", int
    )


def _accuracy(group: Group, tolerance: str, meaning: str) -> None:
    _field(group, f"/solver/{tolerance}", meaning)
    _field(group, "/solver/confidence", "the level of the intervals (0.95)")
    _field(group, "/solver/seed", "the same seed gives the same numbers (0)", int)


def _field(group: Group, pointer: str, text: str, parse: Callable[[str], object] = float, **extra: Any) -> None:
    """A flag that sets the field of the request at `pointer`, under which the parsed arguments hold it."""
    name = pointer.rsplit("/", 1)[1]
    flag = extra.pop("flag", f"--{name.replace('_', '-')}")
    metavar = None if "choices" in extra else "NAME" if parse is str else "N"
    group.add_argument(flag, dest=pointer, type=parse, metavar=metavar, default=argparse.SUPPRESS, help=text, **extra)


def _switch(group: Group, flag: str, pointer: str, text: str) -> None:
    group.add_argument(flag, dest=pointer, action="store_true", default=argparse.SUPPRESS, help=text)


def _numbers(text: str) -> float | list[float]:
    try:
        return [float(part) for part in text.split(",")] if "," in text else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, nor a list such as 1,2.5,3") from None
