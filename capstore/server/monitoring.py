"""/health and /metrics.

A job's name may be an address or a path, and its results count alerts of every scope. So neither
is read here, and a job goes by its number among those of its kind.
"""

from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from capstore.common.palette import BY_LEVEL, BY_SEVERITY
from capstore.db.connection import Connection
from capstore.query import timeline
from capstore.query.filters import Filters
from capstore.query.public import PublicConditions, PublicSelection
from capstore.query.troubles import KINDS, public_kinds
from capstore.server.replies import Call, Reply, as_json

PROMETHEUS = "text/plain; version=0.0.4; charset=utf-8"
# In the order of `capstore status`.
_JOBS = """
SELECT kind, row_number() OVER (PARTITION BY kind ORDER BY name, config),
    date_part('epoch', last_success), date_part('epoch', last_error_at), overdue_at < now(),
    coalesce(last_error_at > coalesce(last_success, '-infinity'), false)
FROM cap.job ORDER BY 1, 2
"""


class _JobMetrics(NamedTuple):
    kind: str
    number: int
    last_success: float | None
    last_error: float | None
    overdue: bool
    failing: bool


def jobs(connection: Connection) -> list[_JobMetrics]:
    return [_JobMetrics(*row) for row in connection.execute(_JOBS)]


def health(call: Call, connection: Connection) -> Reply:
    """Trouble is an error only if asked: a load balancer would take the warnings down with it."""
    found = jobs(connection)
    overdue = Counter(job.kind for job in found if job.overdue)
    body = {"status": "overdue" if overdue else "ok", "jobs": len(found), "overdue": overdue}
    if not call.parameters.flag("strict"):
        return as_json(body)
    kinds = Counter(public_kinds(connection))
    body |= {"status": "trouble" if kinds else "ok", "troubles": kinds}
    return replace(as_json(body), status=503 if kinds else 200)


def metrics(replies: Counter[int], _: Call, connection: Connection) -> Reply:
    selection = PublicSelection(connection, PublicConditions(Filters(active=True)))
    found, lines = jobs(connection), list[str]()
    for name, palette in ("alerts_in_force", BY_SEVERITY), ("alerts_in_force_by_level", BY_LEVEL):
        counts = timeline.count_by(selection, palette)
        in_force = [(f'{palette.name}="{value}"', number) for value, number in counts.items()]
        lines += _metric(name, "Public, Actual alerts in force.", in_force)
    for name, about, field in (
        ("last_success_timestamp_seconds", "When a job last succeeded.", "last_success"),
        ("last_error_timestamp_seconds", "When a job last failed.", "last_error"),
        ("overdue", "1 if a job has gone too long without success.", "overdue"),
        ("failing", "1 if a job's last try failed.", "failing"),
    ):
        values = [
            (f'kind="{job.kind}",number="{job.number}"', getattr(job, field)) for job in found
        ]
        lines += _metric(f"job_{name}", about, values)
    # A series that is always there, at 0, is easier to alert on than one that comes and goes.
    kinds = dict.fromkeys(KINDS, 0) | Counter(public_kinds(connection))
    by_kind = [(f'kind="{kind}"', number) for kind, number in kinds.items()]
    lines += _metric("troubles", "Subjects in trouble, less those that are ignored.", by_kind)
    sent = [(f'status="{status}"', number) for status, number in sorted(dict(replies).items())]
    lines += _metric("http_replies_total", "Replies since the server started.", sent)
    return Reply("".join(f"{line}\n" for line in lines).encode(), PROMETHEUS)


def _metric(name: str, about: str, values: Iterable[tuple[str, float | None]]) -> Iterator[str]:
    yield f"# HELP capstore_{name} {about}"
    yield f"# TYPE capstore_{name} {'counter' if name.endswith('_total') else 'gauge'}"
    for labels, value in values:
        if value is not None:
            yield f"capstore_{name}{{{labels}}} {int(value)}"
