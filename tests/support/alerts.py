"""Made-up alerts, written as plain text so that they owe nothing to capstore's writer."""

from datetime import UTC, datetime, timedelta
from xml.sax.saxutils import escape

SENDER = "made-up@example.org"
SENT = "2022-02-19T12:00:00+00:00"
EXPIRES = "2022-02-20T12:00:00+00:00"
FOREVER = "2099-01-01T00:00:00+00:00"
SQUARE = "60,10 60,11 61,11 61,10 60,10"
NASTY = """../../x"'</script><script>evil()</script><img src=x onerror=evil()>]]>&{{7*7}}"""
NAMESPACES = {
    "0.9": "http://www.incident.com/cap",
    "1.0": "http://www.incident.com/cap/1.0",
    "1.1": "urn:oasis:names:tc:emergency:cap:1.1",
    "1.2": "urn:oasis:names:tc:emergency:cap:1.2",
}
DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>\n'
_ALERT = "identifier sender sent status msgType password source scope restriction addresses code"
_ALERT += " note references incidents"
_INFO = "language category event responseType urgency severity certainty audience eventCode"
_INFO += " effective onset expires senderName headline description instruction web contact"
_INFO += " parameter resource area"
_AREA = "areaDesc polygon circle geocode altitude ceiling"


def _elements(order, values):
    """A list repeats an element, a tuple is a pair, and None leaves it out."""
    assert set(values) <= set(order.split())
    lines = []
    for name in order.split():
        value = values.get(name)
        for item in value if isinstance(value, list) else [] if value is None else [value]:
            if isinstance(item, tuple):
                item = "<valueName>{}</valueName><value>{}</value>".format(*item)
            lines.append(f"<{name}>{item}</{name}>\n")
    return "".join(lines)


def area(**values):
    return _elements(_AREA, {"areaDesc": "Somewhere", **values})


def info(**values):
    usual = {
        "category": "Met",
        "event": "Storm",
        "urgency": "Expected",
        "severity": "Severe",
        "certainty": "Likely",
        "expires": EXPIRES,
        "area": area(polygon=SQUARE),
    }
    return f"<info>\n{_elements(_INFO, usual | values)}</info>\n"


def text(identifier="a", *infos, version="1.2", bare=False, **values):
    """`bare` means no info; otherwise there is one even if none is given."""
    usual = {"sender": SENDER, "sent": SENT, "status": "Actual", "msgType": "Alert"}
    head = _elements(_ALERT, {"identifier": identifier, "scope": "Public"} | usual | values)
    body = "".join(infos) or ("" if bare else info())
    return f'{DECLARATION}<alert xmlns="{NAMESPACES[version]}">\n{head}{body}</alert>\n'


def alert(*args, **values):
    return text(*args, **values).encode()


def element(*args, **values):
    """With no declaration, to embed."""
    return text(*args, **values).removeprefix(DECLARATION)


def ref(identifier, sent=SENT, sender=SENDER):
    return f"{sender},{identifier},{sent}"


def cancel(identifier, references, sent="2022-02-19T15:00:00+00:00", **values):
    return alert(
        identifier, bare=True, msgType="Cancel", references=references, sent=sent, **values
    )


def placed(identifier, **shapes):
    return alert(identifier, info(area=area(**shapes)))


def nasty_alert():
    words = escape(NASTY)
    place = area(areaDesc=words, polygon=SQUARE, geocode=(words, words))
    attached = f"<resourceDesc>{words}</resourceDesc><mimeType>{words}</mimeType>"
    attached += "<uri>javascript:evil()</uri>"
    fields = dict.fromkeys(
        ["event", "audience", "senderName", "headline", "description", "instruction", "contact"],
        words,
    )
    details = info(
        **fields,
        web=" JavaScript:evil()",
        parameter=(words, words),
        eventCode=(words, words),
        resource=attached,
        area=place,
    )
    return alert(
        words,
        details,
        **dict.fromkeys(["sender", "source", "note", "code", "incidents", "references"], words),
    )


def hour(number):
    return (datetime(2022, 2, 19, tzinfo=UTC) + timedelta(hours=number)).isoformat()


def feed(updated, *entries):
    """An Atom list. An entry is an alert to embed, or an id."""
    body = "".join(
        f"<entry><content>{entry.decode().removeprefix(DECLARATION)}</content></entry>"
        if isinstance(entry, bytes)
        else f"<entry><id>{entry}</id></entry>"
        for entry in entries
    )
    time = f"<updated>{updated}</updated>" if updated else ""
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{time}{body}</feed>'.encode()
