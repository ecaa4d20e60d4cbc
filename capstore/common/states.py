"""The states of an info. An alert as a whole has the first that any of its infos has."""

STATES = (
    *("active", "pending"),
    *("cancelled", "superseded", "withdrawn", "expired"),
    *("all_clear", "notice"),
)
