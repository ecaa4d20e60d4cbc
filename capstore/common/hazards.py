"""What a warning can be about."""

HAZARDS = (
    *("wind", "thunderstorm", "tornado", "tropical-cyclone", "rain", "flood", "coastal", "marine"),
    *("snow-ice", "avalanche", "cold", "heat", "fog", "dust", "drought", "fire"),
    *("earthquake", "tsunami", "volcano", "landslide", "air-quality", "hazardous-materials"),
    *("health", "utility", "transport", "missing-person", "security", "other"),
)
# An info that has none of them has this.
UNKNOWN = "unknown"
