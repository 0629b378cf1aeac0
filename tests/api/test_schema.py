"""Requests drawn from the OpenAPI schema get only replies that it documents."""

import json
from copy import deepcopy

import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from app.main import create_app

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
SCHEMA = json.loads(json.dumps(create_app().openapi()))  # As a client sees it.
ROUTES = [(method.upper(), path) for path, methods in SCHEMA["paths"].items() for method in methods]


@pytest.fixture(scope="module")
def schema():
    """Both encodings have one schema, so only JSON bodies are drawn."""
    described = deepcopy(SCHEMA)
    for methods in described["paths"].values():
        if "post" in methods:
            del methods["post"]["requestBody"]["content"]["application/msgpack"]
    return schemathesis.openapi.from_dict(described)


def check(http, case):
    """Through the shared client, so that the application starts once."""
    response = http.request(case.method, case.path, **({"json": case.body} if case.method == "POST" else {}))
    case.validate_response(response, checks=CHECKS)
    assert case.method == "GET" or "estimator_failed" not in response.text  # /metrics counts other tests' faults.
    return response


@pytest.mark.parametrize(("method", "path"), ROUTES)
def test_a_plain_call_succeeds_as_documented(http, schema, method, path):
    """Drawn requests are mostly refused, so this is what checks the schema of a success."""
    operation = schema[path][method]
    if method == "POST":
        example = SCHEMA["paths"][path]["post"]["requestBody"]["content"]["application/json"]["example"]
        case = operation.Case(body=example, media_type="application/json")
    else:
        case = operation.Case()
    assert check(http, case).status_code == 200


@pytest.mark.parametrize("path", [path for method, path in ROUTES if method == "POST"])
def test_drawn_requests_get_documented_replies(http, schema, path):
    @settings(max_examples=15, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
    @given(schema[path]["POST"].as_strategy())
    def run(case):
        check(http, case)

    run()
