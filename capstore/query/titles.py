"""What an alert is called in feeds and on pages."""

from capstore.query.matches import Match, MatchedAlert


def title(selected: MatchedAlert, lead: Match | None = None) -> str:
    """The headline. A withdrawal or a drill is marked, so that it can't pass for a warning."""
    lead = lead or selected.lead
    alert, info = selected.alert, selected.info(lead)
    text = (info and (info.headline or info.event)) or alert.note or alert.identifier
    marks = [] if alert.status == "Actual" else [alert.status]
    if alert.msg_type == "Cancel":
        marks.append("Cancelled")
    elif lead.state in ("all_clear", "notice") and selected.is_changed():
        marks.append("Changed")
    elif lead.state == "all_clear":
        marks.append("All clear")
    elif lead.state == "notice" and alert.msg_type in ("Alert", "Update"):
        marks.append("Ended")
    return ": ".join([*(mark for mark in marks if not text.lower().startswith(mark.lower())), text])
