"""What the writer does when the database refuses a batch. A trigger makes it refuse."""

import pytest

import capstore
from tests.support.alerts import alert
from tests.support.checks import found, one, sql

RACES = ["unique_violation", "foreign_key_violation", "deadlock_detected"]


def refuse(store, condition, error):
    """A sequence counts the tries, as it is not rolled back."""
    sql(
        store,
        f"""CREATE SEQUENCE public.tries;
        CREATE FUNCTION public.refuse() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
            IF {condition} THEN RAISE {error} USING MESSAGE = 'made up'; END IF;
            RETURN NEW;
        END $$;
        CREATE TRIGGER refuse BEFORE INSERT ON cap.cap_alert
        FOR EACH ROW EXECUTE FUNCTION public.refuse()""",
    )


@pytest.mark.parametrize("error", RACES)
def test_an_alert_that_loses_a_race_is_tried_again(store, error):
    refuse(store, "nextval('public.tries') <= 2", error)
    report = store.ingest(alert("a"))
    assert (report.stored, report.rejected, found(store)) == (1, 0, ["a"])
    assert one(store, "SELECT last_value FROM public.tries") == 3


@pytest.mark.parametrize("error", ["unique_violation", "check_violation", "raise_exception"])
def test_an_alert_that_is_always_refused_costs_no_other_and_is_kept(store, error):
    refuse(store, "NEW.identifier = 'c'", error)
    report = store.ingest(b"".join(map(alert, "abcde")))
    assert (report.stored, report.rejected, found(store)) == (4, 1, list("abde"))
    assert [item.code for item in store.rejected()] == ["database"]
    sql(store, "DROP TRIGGER refuse ON cap.cap_alert")
    assert store.retry_rejected().stored == 1
    assert (found(store), store.rejected()) == (list("abcde"), [])


def test_a_fault_of_the_database_is_not_blamed_on_the_alerts(store):
    refuse(store, "true", "disk_full")
    with pytest.raises(capstore.DatabaseError):
        store.ingest(alert("a"))
    assert store.rejected() == []
