"""The colours that issuers give their warnings."""

# From least to most. A level's rank is its position here.
LEVELS = ("green", "grey", "blue", "yellow", "orange", "red", "violet")
# For an info that states none.
LEVEL_OF_SEVERITY = {
    "Extreme": "red",
    "Severe": "orange",
    "Moderate": "yellow",
    "Minor": "blue",
    "Unknown": "grey",
}
