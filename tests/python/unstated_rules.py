"""Schemathesis hook: the refusals of well-formed input that JSON Schema has no way to predict."""

import re

import schemathesis
from schemathesis.core.failures import Failure
from schemathesis.openapi.checks import RejectedPositiveData

# The operations, and the hub's message. Any other refusal of well-formed input fails the run.
RULES: list[tuple[str, str]] = [
    # Depends on the hub's clock.
    (r"(POST|PATCH) /tokens.*", "expires_at is in the past"),
    # Relates one field to another, which may be a stored one.
    (r"PATCH /settings", "is above down_after_seconds"),
    (r"(POST|PATCH) /users.*", "an admin could lift any limit"),
    (r"GET /hosts/.*/metrics.*", "`from` is after `to`"),
    (r"PATCH /hosts/.*", "guest"),
    (r"POST /silences", "not both"),
    (r"POST /silences", "must end or repeat"),
    (r"POST /silences", "would end before it starts"),
    (r"POST /enrol.*", "not both"),
    (r"POST /version-targets", "just one of host, tag and customer"),
    (r"PUT /uploads/.*", "part"),
    # Which fields a channel needs, and what they may hold, depends on its kind.
    (r"(POST|PATCH) /channels.*", ""),
    # And so for a rule.
    (r"POST /alert-rules", ""),
    (r"(POST|PATCH) /rules.*", ""),
    # And for a guest, whose names, ports and mounts must also not clash.
    (r"(PUT|POST) /hosts/.*/desired(/diff)?", ""),
    (r"POST /hosts/.*/storage", "storage: "),
    (r"POST /desired-yaml/.*", ""),
    # Stated in words only.
    (r"(POST|PATCH) /triggers.*", "payload_schema: "),
    (r"POST /events", "the payload "),
    (r"PUT /customers/.*/geo", "domain"),
    (r"POST /hosts/.*/keys", "operational"),
    (r"POST /hosts/.*/keys", "recovery"),
    (r"POST /hosts/.*/commands", "the action "),
    (r"PATCH /settings", "sweep_ping_url"),
    (r"POST /silences", "a time zone is an IANA name"),
    (r"(POST|PATCH) /customers.*", "a time zone is an IANA name"),
    (r"POST /operator-keys", "public_key"),
    (r"POST /releases", "manifest"),
    (r"POST /version-targets", "expected a version"),
    (r"POST /service-accounts", "metadata is over the limit"),
    (r"POST /enrol.*", "attempt must be 32 random characters"),
    (r"POST /escrows", ""),
    (r"PATCH /executions/.*", "result is over the limit"),
    (r"POST /host-report", "is beyond the limit of 1e30"),
    (r"POST /host-report", "different hours of samples"),
    (r"POST /host-report", "management."),
    (r"POST /report", "apps: "),
    (r"POST /report", "allowed_countries: "),
]


@schemathesis.hook
def filter_failure(
    _context: schemathesis.HookContext,
    failure: Failure,
    case: schemathesis.Case,
    response: schemathesis.Response,
) -> bool:
    """Keep every failure but a refusal that one of the rules explains."""
    if not isinstance(failure, RejectedPositiveData) or response.status_code not in (
        400,
        413,
    ):
        return True
    operation = case.operation.label.replace("/api/v1", "")
    message = response.json()["error"]["message"]
    return not any(
        re.fullmatch(route, operation) and words in message for route, words in RULES
    )
