"""Pydantic's errors as faults: an exact pointer, a stable code, and the value, the rule and the remedy in words.

An error's location mixes the steps of the document with the labels of union branches, and a label can equal a field's
name. So it is followed through the schema, which also knows the fields, choices and bounds that a message lists.
"""

import json
import math
from collections.abc import Iterable, Mapping
from difflib import get_close_matches
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from msrm.errors import Fault

MAX_FAULTS = 20
_SHOWN_CHARACTERS = 60
_POINTER_STEP_CHARACTERS = 200

Rule = Mapping[str, Any]  # A node of pydantic's core schema.
Path = list[str | int]

_WRAPPERS = {"model", "default", "nullable", "function-before", "function-after", "function-wrap", "model-field"}
_NOUNS = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "str": "a string",
    "date": 'a date, such as "2026-01-30"',
    "list": "a list",
    "tuple": "a list",
    "dict": "an object",
    "model-fields": "an object",
    "tagged-union": "an object",
}
_SHAPES = {"a list": list, "an object": dict, "a string": str, "a number": int | float, "a whole number": int | float}
_BOUNDS = {"gt": "above", "ge": "at least", "lt": "below", "le": "at most"}
_RANGE_ERRORS = {"greater_than", "greater_than_equal", "less_than", "less_than_equal", "int_parsing_size"}


def pointer_to(path: Iterable[str | int]) -> str:
    return "".join("/" + str(step)[:_POINTER_STEP_CHARACTERS].replace("~", "~0").replace("/", "~1") for step in path)


def shown(value: Any) -> str:
    """A value as a message quotes it: short, and with nothing in it that a terminal would act on."""
    if isinstance(value, list | tuple):
        return "a list"
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, int) and abs(value) >= 10**_SHOWN_CHARACTERS:
        return f"a number of about {math.floor(math.log10(abs(value))) + 1} digits"
    if isinstance(value, str):
        value = value[:_SHOWN_CHARACTERS] + "..." * (len(value) > _SHOWN_CHARACTERS)
        return json.dumps(value, ensure_ascii=not value.isprintable())
    return json.dumps(value) if isinstance(value, int | float | None) else f"a {type(value).__name__}"


def faults_of(error: ValidationError, schema: type[BaseModel], document: Any) -> list[Fault]:
    reader, faults = _Reader(schema, document), list[Fault]()
    for details in error.errors(include_url=False):
        fault = reader.fault(details)
        if fault and fault not in faults:
            if len(faults) == MAX_FAULTS:
                return [*faults, Fault("", "more_faults", f"Only the first {MAX_FAULTS} faults are listed.")]
            faults.append(fault)
    return faults


class _Reader:
    def __init__(self, schema: type[BaseModel], document: Any) -> None:
        root: Rule = schema.__pydantic_core_schema__
        self._definitions = {rule["ref"]: rule for rule in root.get("definitions", [])}
        self._root = root["schema"] if root["type"] == "definitions" else root
        self._document = document
        self._labels: dict[tuple[str | int, ...], list[str | int]] = {}

    def fault(self, error: ErrorDetails) -> Fault | None:
        """None for an error of a union's branch that the user did not mean."""
        rule, node, path = self._bare(self._root), self._document, Path()
        for depth, step in enumerate(error["loc"]):
            if rule["type"] == "tagged-union":
                rule = self._bare(rule["choices"][step])
            elif rule["type"] == "union":
                # Every branch reports, in order, so the nth label seen here is that of the nth choice.
                labels = self._labels.setdefault(error["loc"][:depth], [])
                labels += [step] * (step not in labels)
                choices = [self._bare(choice) for choice in _choices(rule)]
                meant = next((index for index, choice in enumerate(choices) if _fits(choice, node)), None)
                if meant is None:
                    return _wrong_type(path, node, " or ".join(dict.fromkeys(map(_noun, choices))))
                if labels.index(step) != meant:
                    return None
                rule = choices[meant]
            elif error["type"] == "extra_forbidden" and depth == len(error["loc"]) - 1:
                return _unknown_field([*path, step], list(_fields(rule)), node)
            else:
                rule, node = self._bare(_below(rule, step)), _child(node, step)
                path.append(step)
        return _describe(error, rule, path)

    def _bare(self, rule: Rule) -> Rule:
        while rule["type"] in _WRAPPERS or rule["type"] == "definition-ref":
            rule = rule["schema"] if "schema" in rule else self._definitions[rule["schema_ref"]]
        return rule


def _fields(rule: Rule) -> dict[str, Rule]:
    return {str(field.get("validation_alias", name)): field for name, field in rule.get("fields", {}).items()}


def _choices(union: Rule) -> list[Rule]:
    return [choice[0] if isinstance(choice, tuple) else choice for choice in union["choices"]]


def _below(rule: Rule, step: str | int) -> Rule:
    found = _fields(rule).get(str(step)) or rule.get("items_schema") or rule.get("values_schema")
    return found if isinstance(found, Mapping) else {"type": "any"}


def _child(node: Any, step: str | int) -> Any:
    try:
        return node[step]
    except (LookupError, TypeError):
        return None


def _fits(rule: Rule, node: Any) -> bool:
    if rule["type"] == "literal" or isinstance(node, bool):
        return isinstance(node, type(rule["expected"][0])) if "expected" in rule else rule["type"] == "bool"
    return isinstance(node, _SHAPES.get(_noun(rule), ()))


def _noun(rule: Rule) -> str:
    if rule["type"] == "literal":
        return _one_of(rule["expected"])
    if rule["type"] == "enum":
        return _one_of(member.value for member in rule["members"])
    if rule["type"] == "union":
        return " or ".join(dict.fromkeys(map(_noun, _choices(rule))))
    return _NOUNS.get(rule["type"], "a value")


def _one_of(choices: Iterable[Any]) -> str:
    *most, last = map(shown, choices)
    return f"{', '.join(most)} or {last}" if most else last


def _guess(word: Any, choices: Iterable[Any]) -> str:
    known = [choice for choice in choices if isinstance(choice, str)]
    typed = word[:_SHOWN_CHARACTERS].lower() if isinstance(word, str) else ""
    near = get_close_matches(typed, known, n=1) or [name for name in known if len(typed) > 2 and name.startswith(typed)]
    return f" Did you mean {shown(near[0])}?" if near else ""


def _unknown_field(path: Path, fields: list[str], node: Any) -> Fault:
    guess = _guess(path[-1], (name for name in fields if name not in node))
    message = f"{shown(path[-1])} is not a field here.{guess} Remove or rename it; the fields are: {', '.join(fields)}."
    return Fault(pointer_to(path), "unknown_field", message)


def _wrong_type(path: Path, value: Any, wanted: str) -> Fault:
    remedy = f"Give {wanted}."
    if "number" in wanted and isinstance(value, str):
        remedy = f"Give {wanted}, without quotes."
    elif wanted == "a whole number" and isinstance(value, float):
        remedy = f"Give {wanted}, with no decimal point or exponent."
    return Fault(pointer_to(path), "wrong_type", f"{'This' if path else 'The request'} is {shown(value)}. {remedy}")


def _unknown_choice(path: Path, value: Any, choices: list[Any]) -> Fault:
    message = f"This is {shown(value)}. Give {_one_of(choices)}.{_guess(value, choices)}"
    return Fault(pointer_to(path), "unknown_choice", message)


def _describe(error: ErrorDetails, rule: Rule, path: Path) -> Fault:
    kind, value, context, pointer = error["type"], error["input"], error.get("ctx", {}), pointer_to(path)
    if kind == "missing":
        return Fault(pointer, "missing_field", f"{shown(path[-1])} is required. Add it, as {_noun(rule)}.")
    if kind.startswith("union_tag") and isinstance(tag := rule.get("discriminator"), str):
        if not isinstance(value, dict):
            return _wrong_type(path, value, "an object")
        if tag in value:
            return _unknown_choice([*path, tag], value[tag], list(rule["choices"]))
        message = f"{shown(tag)} is required. Add it, as {_one_of(rule['choices'])}."
        return Fault(pointer_to([*path, tag]), "missing_field", message)
    if kind == "literal_error" and "expected" in rule:
        return _unknown_choice(path, value, rule["expected"])
    if isinstance(value, float) and not math.isfinite(value) and rule["type"] in ("float", "int"):
        beyond = "" if math.isnan(value) else ", or too large for double precision"
        return Fault(pointer, "not_finite", f"This is {shown(value)}{beyond}. Give a finite number.")
    if kind in _RANGE_ERRORS or (kind in ("float_type", "finite_number") and type(value) is int):
        bounds = " and ".join(f"{words} {shown(rule[name])}" for name, words in _BOUNDS.items() if name in rule)
        remedy = f"Give {_noun(rule)} that is {bounds}." if bounds else f"{error['msg']}."
        return Fault(pointer, "out_of_range", f"This is {shown(value)}. {remedy}")
    if kind.endswith(("too_long", "too_short")):
        has = f"This has {len(value)} {'characters' if isinstance(value, str) else 'entries'}"
        if "max_length" in context:
            return Fault(pointer, "too_large", f"{has}, and the limit is {context['max_length']}. Give fewer.")
        return Fault(pointer, "too_small", f"{has}. Give at least {context['min_length']}.")
    if kind.endswith(("_type", "_parsing", "_from_float", "_inexact")):
        return _wrong_type(path, value, _noun(rule))
    reason = str(context["error"]) if "error" in context else f"This is {shown(value)}. {error['msg']}"
    return Fault(pointer, "invalid_value", reason.rstrip(".") + ".")
