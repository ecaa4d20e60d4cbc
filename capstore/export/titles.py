"""What an alert is called in feeds and on pages."""

from capstore.query.matches import MatchedAlert


def title(selected: MatchedAlert) -> str:
    """The headline. A withdrawal or a drill is marked, so that it can't pass for a warning."""
    alert, info = selected.alert, selected.info(selected.lead)
    text = (info and (info.headline or info.event)) or alert.note or alert.identifier
    marks = [] if alert.status == "Actual" else [alert.status]
    if alert.msg_type == "Cancel":
        marks.append("Cancelled")
    elif selected.lead.state in ("all_clear", "notice") and selected.is_changed():
        marks.append("Changed")
    elif selected.lead.state == "all_clear":
        marks.append("All clear")
    elif selected.lead.state == "notice" and alert.msg_type in ("Alert", "Update"):
        marks.append("Ended")
    return ": ".join([*(mark for mark in marks if not text.lower().startswith(mark.lower())), text])
