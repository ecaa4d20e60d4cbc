"""A made-up warning, from its first message to its last."""

from tests.support.alerts import alert, hour, info, ref

RAISED_AND_CLEARED = (
    alert("issued", info(event="Flood", severity="Moderate")),
    alert(
        "raised",
        info(event="Flood", severity="Extreme"),
        sent=hour(13),
        msgType="Update",
        references=ref("issued"),
    ),
    alert(
        "cleared",
        info(event="Flood", severity="Minor", responseType="AllClear"),
        sent=hour(14),
        msgType="Update",
        references=ref("raised", hour(13)),
    ),
)
