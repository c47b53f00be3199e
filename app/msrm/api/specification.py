"""The OpenAPI document. Routes take raw bytes, so each says here what FastAPI would have read from its signature."""

import operator
import re
from functools import reduce
from typing import Annotated, Any, Literal

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel, Field, RootModel, create_model
from pydantic.json_schema import GenerateJsonSchema, JsonSchemaMode, models_json_schema

from msrm.api.access import is_open
from msrm.api.problems import MEDIA_TYPE
from msrm.schemas.common.base import Schema
from msrm.schemas.jobs import reply as jobs
from msrm.schemas.jobs.request import BATCH, MAX_BATCH_ITEMS
from msrm.schemas.operations import OPERATIONS
from msrm.schemas.wire.problem_details import Problem

Json = dict[str, Any]

_SCHEMAS = "#/components/schemas/"
_REFUSALS = {
    400: "The request is not HTTP, its query is too long, or its body is not JSON.",
    401: "The server has keys, and the request has none of them.",
    403: "The server has no keys, and the request comes from another site's page or under a foreign host name.",
    404: "There is no such job.",
    408: "The body stopped arriving.",
    413: "The body is too large.",
    415: "The body is a multipart form, or compressed.",
    422: "The request is refused. Each fault says where, why, and what to do.",
    500: "The service failed.",
    503: "The service is busy, or a part of it is down. Try again after `Retry-After` seconds.",
    504: "The solve was stopped at its deadline.",
}
WITH_BODY = (408, 413, 415, 422, 504)


def header(description: str) -> Json:
    return {"description": description, "required": True, "schema": {"type": "string"}}


class _Untitled(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


class Specification:
    """Collects the models that routes mention, so that each is defined once."""

    def __init__(self) -> None:
        self._models: dict[tuple[type[BaseModel], JsonSchemaMode], None] = {(Problem, "serialization"): None}

    def body(self, model: type[BaseModel], examples: dict[str, Any]) -> Json:
        named = {
            re.sub(r"\W+", "_", title.lower()): {"summary": title, "value": value} for title, value in examples.items()
        }
        content = {"schema": self._reference(model, "validation"), "examples": named}
        return {"required": True, "content": {"application/json": content}}

    def reply(self, model: type[BaseModel], description: str) -> Json:
        content = {"schema": self._reference(model, "serialization")}
        return {"description": description, "content": {"application/json": content}}

    def _reference(self, model: type[BaseModel], mode: JsonSchemaMode) -> Json:
        self._models[model, mode] = None
        return {"$ref": _SCHEMAS + model.__name__}

    def document(self, app: FastAPI) -> Json:
        document = get_openapi(title=app.title, version=app.version, description=app.description, routes=app.routes)
        for path, methods in document["paths"].items():
            for operation in methods.values():
                operation |= operation.pop("x-described")
                operation["security"] = [] if is_open(path) else [{"key": []}, {}]
                operation["responses"] |= {} if is_open(path) else refusals(400, 401, 403, 500)
                operation["responses"] = dict(sorted(operation["responses"].items()))
        template = _SCHEMAS + "{model}"
        _, schemas = models_json_schema(list(self._models), ref_template=template, schema_generator=_Untitled)
        key = {"type": "http", "scheme": "bearer", "description": "One of MSRM_API_KEYS, if the server has any."}
        document["components"] = {
            "schemas": schemas["$defs"],
            "responses": {f"Problem{status}": _refusal(status) for status in _REFUSALS},
            "securitySchemes": {"key": key},
        }
        return document


def described(**operation: Any) -> Json:
    """A route's `openapi_extra`. It is set aside until FastAPI is done, which would drop every null in an example."""
    return {"x-described": operation}


def refusals(*statuses: int) -> Json:
    return {str(status): {"$ref": f"#/components/responses/Problem{status}"} for status in statuses}


def _refusal(status: int) -> Json:
    reply = {"description": _REFUSALS[status], "content": {MEDIA_TYPE: {"schema": {"$ref": _SCHEMAS + "Problem"}}}}
    return reply | ({"headers": {"Retry-After": header("Seconds.")}} if status == 503 else {})


def query_parameters(model: type[BaseModel]) -> list[Json]:
    schema, parameters = model.model_json_schema(schema_generator=_Untitled), []
    for name, rule in schema["properties"].items():
        parameter = {"name": name, "in": "query", "required": name in schema.get("required", ())}
        parameter |= {"description": rule.pop("description")} if "description" in rule else {}
        parameter |= {"example": rule["enum"][-1]} if parameter["required"] and "enum" in rule else {}
        # A query has no null: an optional parameter is left out.
        parameters.append(parameter | {"schema": rule["anyOf"][0] if "anyOf" in rule else rule})
    return parameters


def _by_kind(name: str, base: type[BaseModel], field: str, types: dict[str, Any]) -> Any:
    """A union of `base` on `kind`, which gives `field` its real type in a generated client."""
    variants = []
    for kind, annotation in types.items():
        fields: dict[str, Any] = {"kind": (Literal[kind], ...), field: (annotation, ...)}
        variants.append(create_model(kind.title().replace("_", "") + name, __base__=base, **fields))
    return Annotated[reduce(operator.or_, variants), Field(discriminator="kind")]


def job_models() -> tuple[type[BaseModel], type[BaseModel], type[BaseModel]]:
    """A job as it is submitted and as it is reported, and a page of its items, typed by kind."""
    requests = {kind: operation.request for kind, operation in OPERATIONS.items()}
    results = {kind: operation.reply | None for kind, operation in OPERATIONS.items()}
    item, outcome = (
        _by_kind("Item", Schema, "request", requests),
        _by_kind("Outcome", jobs.BatchItem, "result", results),
    )
    listed = _by_kind("JobItem", jobs.JobItem, "result", results)
    sized = Field(min_length=1, max_length=MAX_BATCH_ITEMS, description="Each succeeds or fails alone.")
    requests[BATCH] = create_model("BatchRequest", __base__=Schema, items=(list[item], sized))  # type: ignore[valid-type]
    results[BATCH] = create_model("BatchReply", __base__=jobs.BatchReply, items=(list[outcome], ...)) | None  # type: ignore[valid-type]
    return (
        create_model("JobRequest", __base__=RootModel, root=(_by_kind("JobRequest", Schema, "request", requests), ...)),
        create_model("Job", __base__=RootModel, root=(_by_kind("Job", jobs.Job, "result", results), ...)),
        create_model("JobItemPage", __base__=jobs.JobItemPage, items=(list[listed], ...)),  # type: ignore[valid-type]
    )
