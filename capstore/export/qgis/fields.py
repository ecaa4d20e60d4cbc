"""A project layer's fields as people read them: names, order, the form, and the alert's link."""

from capstore.export.qgis.style import Element, add, add_options, literal

# In the order of the table and the form.
_MAIN = {
    "level": "Level",
    "event": "Event",
    "area_desc": "Area",
    "state": "State",
    "starts_at": "In force from",
    "ends_at": "In force until",
    "onset": "Expected to begin",
    "hazards": "Hazards",
    "headline": "Headline",
    "description": "Description",
    "instruction": "What to do",
    "sender_name": "Issued by",
    "link": "Link",
}
_MORE = {
    "severity": "Severity",
    "urgency": "Urgency",
    "certainty": "Certainty",
    "response_types": "Recommended response",
    "categories": "Categories",
    "sent": "Sent at",
    "effective": "Effective, as sent",
    "expires": "Expires, as sent",
    "msg_type": "Kind of message",
    "status": "Status",
    "scope": "Scope",
    "language": "Language",
    "sender": "Sender",
    "identifier": "Identifier",
    "web": "Web address, as sent",
    "event_codes": "Event codes",
    "parameters": "Parameters",
    "geocodes": "Area codes",
    "altitude": "Lowest altitude (ft)",
    "ceiling": "Highest altitude (ft)",
    "placed_by": "Placed by",
    "kind": "Kind of location",
    "chain_id": "Warning number",
}
# For joins and styles. The table hides them.
_HIDDEN = {
    "id": "Row number",
    "cap_alert_id": "Message number",
    "info_id": "Info number",
    "area_id": "Area number",
    "severity_rank": "Severity, 0 to 4",
    # A field only in a table with no map.
    "geom": "Shape",
}
_OF_AREAS = {"area_id", "area_desc", "geocodes", "altitude", "ceiling", "placed_by"}
_TIME = {"display_format": "yyyy-MM-dd HH:mm t", "field_iso_format": "true", "allow_null": "true"}
_LONG = {"IsMultiline": "true", "UseHtml": "false"}
_WIDGETS = {
    **dict.fromkeys(
        ("starts_at", "ends_at", "onset", "sent", "effective", "expires"), ("DateTime", _TIME)
    ),
    **dict.fromkeys(("description", "instruction", "parameters"), ("TextEdit", _LONG)),
    "link": ("ExternalResource", {"UseLink": "true", "FullUrl": "true", "FileWidget": "true"}),
}
_WIDE = {"event", "area_desc", "headline", "description", "instruction", "link"}
_OPEN_URL, _ACTION_ID = 5, "{6f1d5b0e-7c1a-4d52-9a39-0c5a1e2b7d41}"

# QGIS would open a file or another program's scheme as readily. It runs what stands in [% %], and
# may expand an action twice, so no bracket is left either.
_ISSUERS_PAGE = (
    "if(regexp_match(coalesce(\"web\", ''), "
    + literal(r"""\A(?i:https?)://[^\x00-\x20\x7f"<>\\/][^\x00-\x20\x7f"<>\\]*\z""")
    + "), replace(\"web\", array('[', ']', ''''), array('%5B', '%5D', '%27')), NULL)"
)
# `cap.file_names.alert_stem`, as an expression.
_SAFE_NAME = (
    "regexp_replace(regexp_replace(left(\"identifier\", 80), '[^A-Za-z0-9._-]+|[.][.]+', '_'), "
    "'^[._-]+|[._-]+$', '')"
)
_KEY = '"sender" || char(0) || "identifier" || char(0) || to_int(round(epoch("sent") / 1000))'
_STEM = f"coalesce(nullif({_SAFE_NAME}, ''), 'alert') || '_' || left(sha256({_KEY}), 16)"


def add_fields(layer: Element, base_url: str | None, *, is_event: bool) -> None:
    link = _ISSUERS_PAGE
    if base_url:
        page = f"{literal(base_url.rstrip('/') + '/alerts/')} || {_STEM} || '.html'"
        link = f"if(\"scope\" = 'Public', {page}, {link})"
    virtual = add(layer, "expressionfields")
    add(virtual, "field", name="link", expression=link, type=10, typeName="text")
    absent = _OF_AREAS if is_event else {"kind"}
    aliases, widgets = add(layer, "aliases"), add(layer, "fieldConfiguration")
    columns = add(add(layer, "attributetableconfig"), "columns")
    for name, alias in (_MAIN | _MORE | _HIDDEN).items():
        if name not in absent:
            add(aliases, "alias", field=name, name=alias)
            width = 240 if name in _WIDE else 150 if name in _WIDGETS else -1
            add(
                columns, "column", name=name, type="field", width=width, hidden=int(name in _HIDDEN)
            )
            kind, options = _WIDGETS.get(name, ("TextEdit", {}))
            widget = add(add(widgets, "field", name=name), "editWidget", type=kind)
            add_options(add(widget, "config"), options)
    add(layer, "editorlayout", "tablayout")
    form = add(layer, "attributeEditorForm")
    for title, names in ("Warning", _MAIN), ("Details", _MORE):
        tab = add(form, "attributeEditorContainer", name=title, columnCount=1, groupBox=0)
        for name in names:
            if name not in absent:
                add(tab, "attributeEditorField", name=name, showLabel=1)
    actions = add(layer, "attributeactions")
    add(actions, "defaultAction", key="Canvas", value=_ACTION_ID)
    action = add(actions, "actionsetting", id=_ACTION_ID, type=_OPEN_URL, action='[% "link" %]')
    action.set("name", "Open the alert's page")
    for scope in "Canvas", "Feature":
        add(action, "actionScope", id=scope)
