"""MeteoAlarm's JSON feeds: a list of warnings, each of which holds an alert under CAP's names.

Its green level is a convention, since it comes in XML too and a user can turn it off.
"""

from capstore.cap.publishers.protocol import Publisher

PUBLISHER = Publisher(list_keys=("warnings",))
