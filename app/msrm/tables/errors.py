"""Why a file cannot be read, and the options that would settle it."""

import csv
import io
from collections.abc import Iterable, Sequence

from msrm.errors import Choice

# A refusal offers no more than a person would look through. Its message says which option takes any other.
MAX_CHOICES = 20


class FileError(ValueError):
    """The file is damaged, or could mean two things. `option` names the option that settles it, or is empty."""

    def __init__(self, option: str, code: str, message: str, choices: Iterable[Choice] = ()) -> None:
        super().__init__(message)
        self.option = option
        self.code = code
        self.choices = tuple(choices)[:MAX_CHOICES]


class FileErrors(ValueError):  # noqa: N818
    """Several rows are at fault."""

    def __init__(self, errors: Sequence[FileError]) -> None:
        super().__init__(errors[0])
        self.errors = errors


def choice(label: str, **options: object) -> Choice:
    return Choice(label, {name: str(value) for name, value in options.items()})


def each_of(option: str, values: Iterable[str]) -> list[Choice]:
    """A choice for each value of one option."""
    return [Choice(f"Use {value!r} as the {option}", {option: value}) for value in dict.fromkeys(values) if value]


def as_list(names: Iterable[str]) -> str:
    """The value of an option that takes several names: one row of CSV."""
    text = io.StringIO()
    csv.writer(text).writerow(names)
    return text.getvalue().removesuffix("\r\n")


def from_list(text: str | None) -> list[str]:
    try:
        row = next(csv.reader([" ".join((text or "").splitlines())], skipinitialspace=True), [])
    except csv.Error as error:
        raise FileError("", "too_large", "A name in an option is too long. Separate names by commas.") from error
    return [name.strip() for name in row if name.strip()]
