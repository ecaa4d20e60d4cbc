"""Chains, worked out from the messages alone."""

from datetime import datetime

from lxml import etree

from tests.support.checks import sql


def stored_chains(store, column="chain_id"):
    """Each chain's identifiers, under that of the message whose id it has."""
    rows = sql(
        store,
        f"""SELECT head.identifier, array_agg(a.identifier ORDER BY a.identifier COLLATE "C")
        FROM cap.cap_alert a LEFT JOIN cap_internal.chain_member m USING (cap_alert_id)
        LEFT JOIN cap.cap_alert head ON head.cap_alert_id = m.{column}
        GROUP BY head.cap_alert_id""",
    )
    return dict(rows)


def expected_chains(messages):
    """For messages whose identifiers are all different, and whose references are well formed."""
    order, groups = {}, {}
    for root in map(etree.fromstring, messages):
        name, kind = root.findtext("{*}identifier"), root.findtext("{*}msgType")
        order[name] = datetime.fromisoformat(root.findtext("{*}sent")), kind != "Alert"
        named = (root.findtext("{*}references") or "").split() if kind != "Alert" else []
        names = [name, *(reference.split(",")[1] for reference in named)]
        united = set().union(*(groups.get(other, {other}) for other in names))
        groups |= dict.fromkeys(united, united)
    stored = {frozenset(group & order.keys()) for group in groups.values()}
    return {min(group, key=order.get): sorted(group) for group in stored}
