"""Canada's MSC Datamart: a folder of alerts for each day, in UTC."""

import re
from datetime import datetime

from capstore.cap.publishers.protocol import DailyFolders, Publisher

# A folder that is still missing after this many hours has more likely moved.
_QUIET_HOURS = 6


def _earlier_url(url: str) -> str:
    """/today/ holds only today's folder."""
    return re.sub(r"/today/(alerts/cap/(\d{8})/)", r"/\2/WXO-DD/\1", url)


def _may_be_missing(url: str, now: datetime) -> bool:
    """A day's folder is made with its first alert."""
    is_todays = re.search(rf"/(today|WXO-DD)/alerts/cap/{now:%Y%m%d}/$", url)
    return bool(is_todays) and now.hour < _QUIET_HOURS


PUBLISHER = Publisher(daily_folders=DailyFolders(_earlier_url, _may_be_missing))
