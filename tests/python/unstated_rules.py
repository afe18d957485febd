"""Schemathesis hook: the refusals of well-formed input that JSON Schema has no way to predict."""

import re

import schemathesis
from schemathesis.core.failures import Failure
from schemathesis.openapi.checks import RejectedPositiveData

CHANNELS = r"(POST|PATCH) /channels.*"
ALERT_RULES = r"POST /alert-rules"
EVENT_RULES = r"(POST|PATCH) /rules.*"
STATE = r"(PUT|POST) /hosts/.*/desired(/diff)?"
STATE_OR_YAML = STATE + r"|POST /desired-yaml/write"
STORAGE = STATE + r"|POST /hosts/.*/storage"

# The operations, and a pattern for the hub's message. Any other refusal of well-formed input fails the run.
RULES: list[tuple[str, str]] = [
    # Depends on the hub's clock.
    (r"(POST|PATCH) /tokens.*", "expires_at is in the past"),
    # A time may be any text in the schema, and must then be a duration that fits its unit and its range.
    (r".*", "or a duration such as |: it is counted in "),
    # Relates one field to another, which may be a stored one.
    (r"PATCH /settings", "is above down_after_seconds"),
    (r"(POST|PATCH) /users.*", "an admin could lift any limit"),
    (r"GET /hosts/.*/metrics.*", "`from` is after `to`"),
    (r"PATCH /hosts/.*", "^guest_of must be another host"),
    (r"POST /silences", "not both"),
    (r"POST /silences", "must end or repeat"),
    (r"POST /silences", "would end before it starts"),
    (r"POST /silences", r"^\w+ (has no subjects|is about no host)"),
    (r"POST /enrol.*", "not both"),
    (r"POST /version-targets", "just one of host, tag and customer"),
    (r"PUT /uploads/.*", r"^(a part's (data|offset) is|the part at offset \d+ must)"),
    # Which fields a channel needs, and what they may hold, depends on its kind.
    (CHANNELS, "^a channel needs `name` and `kind`"),
    (CHANNELS, r"^a \S+ channel (has no|needs) `\w+`"),
    (CHANNELS, "^a mail channel needs addresses"),
    (CHANNELS, "^give `username` and `password` together"),
    (CHANNELS, "^(base_)?url: (the address|plain HTTP|write an IPv4|the hub never)"),
    (CHANNELS, "^ca_pem must hold certificates"),
    (CHANNELS, "^kinds is empty"),
    (r"PATCH /channels.*", "^a channel's kind cannot change"),
    (r"PATCH /channels.*", "^the destination changes, so give"),
    # And so for an alert rule.
    (ALERT_RULES, "^that kind has no rules"),
    (ALERT_RULES, r"^a rule for \w+ (has no \w+|needs quota_bytes)"),
    (ALERT_RULES, r"^\w+ (has no subjects|is about no host)"),
    (ALERT_RULES, "^give a host or a tag, not both"),
    (ALERT_RULES, "are settings; a rule needs a host, a tag or a customer"),
    (ALERT_RULES, "^a rule needs a warning or a critical level"),
    (ALERT_RULES, "^a level is from 0 to"),
    (ALERT_RULES, "^the levels must (rise|fall)"),
    # And for a rule for events, by its trigger and by each condition's comparison.
    (EVENT_RULES, "^(a rule needs|give) notify or action"),
    (EVENT_RULES, "^action: (give just one of|alert_host is only for)"),
    (EVENT_RULES, r"`(in|starts_with|less_than|exists)` takes? "),
    (EVENT_RULES, "the payload has no field|fits no `"),
    (EVENT_RULES, "a timer takes either every_seconds, or cron"),
    # And for a guest, whose names, ports and mounts must also not clash.
    (STATE, "a docker (guest needs an image|guest's version is|volume has no size)"),
    (STATE, "only a docker guest has (an image|ports)"),
    (STATE, r"volume \S+: (it needs a mount|a virtual machine mounts|mount is a full)"),
    (STATE, "two guests are named|lists .* twice|have the same name or the same mount"),
    (STATE, "the host's port .* is given to|one of the host's ports twice"),
    (STATE, "is in both env and secrets"),
    (STORAGE, "only storage with the role backup has a backup policy"),
    # The types of desired state are the agent's too, and state no format or range.
    (STATE_OR_YAML, r"\.image: `.*` is not an image: "),
    (STATE_OR_YAML, r"\.address: invalid IP address syntax"),
    (STATE, r"\b(cpus|memory_mib|size_gib|a port|agent\.\w+_seconds) is from \d"),
    (STATE, r"\bversion(s\.\w+)? is 1 to 128 letters"),
    (STATE, "variable .*: (a name is 1 to 128|a value has at most)"),
    (STATE, r"^tunnel\.token is one word"),
    (STORAGE, "durable_id is 1 to 128 letters"),
    (STORAGE, r"(every_hours|keep_days|restore_test_days) is from \d"),
    # The OpenAPI file marks this body as optional.
    (STATE, "^the body is empty"),
    # The text must be YAML, and that of a desired state.
    (
        r"POST /desired-yaml/read",
        r"^(line \d+(, column \d+)?|it is empty|it lists no guests): ",
    ),
    # Stated in words only.
    (r"(POST|PATCH) /triggers.*", "payload_schema: "),
    (r"POST /events", "the payload "),
    (r"PUT /customers/.*/geo", "domain has at least two labels|has no domain"),
    (r"POST /hosts/.*/keys", r"^(operational|recovery)\b"),
    (r"POST /hosts/.*/commands", "the action "),
    (r"PATCH /settings", "sweep_ping_url"),
    (r"POST /silences", "a time zone is an IANA name"),
    (r"(POST|PATCH) /customers.*", "a time zone is an IANA name"),
    (r"POST /operator-keys", "public_key"),
    (r"POST /releases", "^the manifest cannot be read"),
    (r"POST /version-targets", "expected a version"),
    (r"POST /service-accounts", "metadata is over the limit"),
    (r"POST /enrol.*", "attempt must be 32 random characters"),
    (r"POST /escrows", "^key_fingerprint is 32 hexadecimal digits"),
    (r"POST /escrows", "^wrapped_key is one word"),
    (r"PATCH /executions/.*", "result is over the limit"),
    (r"POST /host-report", "is beyond the limit of 1e30"),
    (r"POST /host-report", "different hours of samples"),
    (r"POST /host-report", r"^management\."),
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
        re.fullmatch(route, operation) and re.search(words, message)
        for route, words in RULES
    )
