"""The API's reference page, from its OpenAPI schema. FastAPI's own would load from a CDN."""

from dataclasses import dataclass
from typing import Any

from markupsafe import Markup, escape

from peerwatt.server.explorer.rendering import coded

Json = dict[str, Any]


@dataclass(frozen=True)
class NamedValue:
    """A parameter of an operation, or a field of a schema."""

    name: str
    type: Markup
    about: Markup


@dataclass(frozen=True)
class Operation:
    method: str
    path: str
    about: Markup
    parameters: list[NamedValue]
    body: Markup | None
    returns: Markup | None


def operations(openapi: Json) -> dict[str, list[Operation]]:
    """By tag."""
    groups: dict[str, list[Operation]] = {}
    for path, methods in openapi["paths"].items():
        for method, it in methods.items():
            parameters = [
                NamedValue(each["name"], _type(each["schema"]), prose(each))
                for each in it.get("parameters", [])
            ]
            body, returns = _content(it.get("requestBody")), _content(it["responses"].get("200"))
            operation = Operation(method.upper(), path, prose(it), parameters, body, returns)
            groups.setdefault(it["tags"][0], []).append(operation)
    return groups


def schemas(openapi: Json) -> dict[str, tuple[Markup, list[NamedValue]]]:
    return {
        name: (
            prose(schema),
            [NamedValue(key, _type(it), prose(it)) for key, it in schema["properties"].items()],
        )
        for name, schema in openapi["components"]["schemas"].items()
        if "properties" in schema
    }


def _content(part: Json | None) -> Markup | None:
    if not part or not part.get("content"):
        return None
    return Markup(" or ").join(
        _type(it["schema"]) if it.get("schema") else media for media, it in part["content"].items()
    )


def _type(schema: Json) -> Markup:
    if "$ref" in schema:
        return Markup('<a href="#{0}">{0}</a>').format(schema["$ref"].rpartition("/")[2])
    if "anyOf" in schema:
        return Markup(" or ").join(map(_type, schema["anyOf"]))
    if "enum" in schema or "const" in schema:
        return escape(" or ".join(map(repr, schema.get("enum") or [schema["const"]])))
    if "items" in schema:
        return Markup("list of ") + _type(schema["items"])
    if isinstance(values := schema.get("additionalProperties"), dict):
        return Markup("map of ") + _type(values)
    kind = schema.get("format") or schema.get("type", "any")
    return escape(" or ".join(kind) if isinstance(kind, list) else kind)


def prose(part: Json) -> Markup:
    return coded(part.get("description", ""))
