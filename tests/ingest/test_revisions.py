"""A known identity with other content. The alerts are made up."""

from tests.support.alerts import alert, area, cancel, hour, info, ref
from tests.support.checks import at_point, cap_files, cli, column, found, one, sql, state

IDS = "SELECT cap_alert_id, feature_id FROM cap.feature"


def version(expires, headline="First", **values):
    return alert("a", info(expires=hour(expires), headline=headline, **values))


def test_a_revision_replaces_the_alert_and_a_replay_changes_nothing(store):
    versions = [
        version(13),
        version(14),
        version(14, "Second"),
        version(15, "Second"),
        version(16, "Second"),
    ]
    store.ingest(versions[0])
    ids = sql(store, IDS)
    assert str(store.ingest(*versions, revise=True)) == (
        "0 stored, 1 duplicate, 0 conflict, 0 rejected, 4 revised"
    )
    assert sql(store, IDS) == ids and state(store, "a", 15.5) == "active"
    kept = column(store, "SELECT content FROM cap.replaced_document ORDER BY replaced_at")
    assert kept == [versions[0], None, versions[2], None]
    for revise in True, False:
        assert store.ingest(*versions[::-1], revise=revise).duplicate == 5
    assert list(cap_files(store, original=True).values()) == versions[-1:]
    assert "4 times" in cli("show", "a", db=store).stdout


def test_all_that_is_derived_follows_a_revision(store):
    store.ingest(alert("a"), alert("b"), cancel("c", ref("a")))
    moved = alert("a", info(area=[area(circle="1,1 5"), area(circle="2,2 5")]))
    assert store.ingest(cancel("c", ref("b")), moved, revise=True).revised == 2
    assert [at_point(store, x, y, hour(16)) for x, y in ((10.5, 60.5), (1, 1), (2, 2))] == [
        [],
        ["a"],
        ["a"],
    ]


def test_a_source_revises_only_what_it_brought(store):
    store.ingest(version(13), name="one")
    for name in "two", None:
        (problem,) = store.ingest(version(14), name=name, revise=True).problems
        assert problem.kind == "conflict" and "from another source" in problem.reason
    assert store.ingest(version(14), name="one", revise=True).revised == 1
    assert store.rejected() == []


def test_a_conflict_can_be_compared_accepted_or_deleted(store):
    store.ingest(version(13), name="one")
    store.ingest(version(20, "Second\x7f"), version(21), b"junk")
    ids = {item.size: item.id for item in store.rejected()}
    second, third, junk = (ids[size] for size in sorted(ids, reverse=True))
    lines = cli("rejected", "diff", second, db=store).stdout.splitlines()
    assert [line.replace(" ", "") for line in lines[3:] if line[0] in "+-"] == [
        f"-<expires>{hour(13)}</expires>",
        "-<headline>First</headline>",
        f"+<expires>{hour(20)}</expires>",
        "+<headline>Second\\x7f</headline>",
    ]
    assert "is no conflict" in cli("rejected", "accept", second, junk, db=store, code=2).stderr
    assert "1 revised" in cli("rejected", "accept", second, db=store).stdout
    assert found(store, at=hour(19)) == ["a"]
    assert cli("rejected", "delete", third, junk, db=store).stdout == "Deleted 2 documents.\n"
    assert store.rejected() == []


def test_a_retry_keeps_the_zone_and_the_source(store):
    store.ingest(alert(sent="2022-02-19T12:00:00"), strict=True, timezone="Asia/Tokyo", name="one")
    assert store.retry_rejected().stored == 1
    assert next(store.query()).sent.isoformat() == "2022-02-19T12:00:00+09:00"
    assert one(store, "SELECT source_name FROM cap.source_document") == "one"
