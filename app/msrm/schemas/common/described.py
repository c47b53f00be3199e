"""The docstring below a field is its description in a JSON schema."""

import ast
import inspect
from functools import cache
from itertools import pairwise
from sys import modules

from pydantic import BaseModel, GetJsonSchemaHandler
from pydantic.json_schema import JsonSchemaValue
from pydantic_core import CoreSchema


class Described(BaseModel):
    """Pydantic's own `use_attribute_docstrings` reads the source at import, which is a tenth of the command's start."""

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: CoreSchema, handler: GetJsonSchemaHandler) -> JsonSchemaValue:
        schema = handler(core_schema)
        properties = handler.resolve_ref_schema(schema).get("properties", {})
        for name, field in cls.model_fields.items():
            if (text := description(cls, name)) and (key := field.serialization_alias or name) in properties:
                properties[key].setdefault("description", text)
        return schema


def description(model: type[BaseModel], field: str) -> str | None:
    owner = next(each for each in model.__mro__ if field in inspect.get_annotations(each))
    # A user's subclass may have no source to read.
    documented = _docstrings(owner.__module__) if owner.__module__.startswith("msrm.") else {}
    return model.model_fields[field].description or documented.get((owner.__name__, field))


@cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    """By the names of the class and of its field."""
    found = {}
    for model in ast.parse(inspect.getsource(modules[module])).body:
        if not isinstance(model, ast.ClassDef):
            continue
        for pair in pairwise(model.body):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=field)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[model.name, field] = inspect.cleandoc(text)
    return found
