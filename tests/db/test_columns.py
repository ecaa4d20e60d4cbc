from capstore.ingest.rows import COLUMNS
from capstore.models import Base

# The database or the deriving fills these.
FILLED = {
    "cap_alert_id",
    "event_location_id",
    "refer_to_cap_alert_id",
    "is_exact",
    "variant",
    "shared_key",
}


def test_ingest_writes_each_column_that_the_models_have():
    for name, listed in COLUMNS.items():
        declared = {
            item.name for item in Base.metadata.tables[f"cap.{name}"].c if not item.computed
        }
        assert sorted(listed.split(", ")) == sorted(declared - FILLED)
