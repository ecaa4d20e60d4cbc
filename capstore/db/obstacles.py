"""Naming a user's own object that stops an upgrade or a deletion, with the remedy."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import psycopg
from psycopg import errors

from capstore.common.text import counted, one_line
from capstore.db import definitions, statements
from capstore.db.connection import Connection, array, scalar
from capstore.db.definitions import dependencies
from capstore.errors import DatabaseError

_SQL = statements.load(__file__)
_OWN_SCHEMAS = ("cap", "cap_internal")
_NAME_IS_TAKEN = (
    errors.DuplicateTable,
    errors.DuplicateColumn,
    errors.DuplicateObject,
    errors.DuplicateFunction,
    errors.WrongObjectType,
)
_MOVE_IT = "If that is yours, rename it or move it to a schema of your own, then try again."
# The views and functions in cap at revisions 0001 and 0002. Any other there is a user's.
_OLD_REVISIONS = ("0001", "0002")
_OLD_NAMES = re.compile(
    r"cap\.((alert|active)_(area|point)|event_(point|line|area)|alerts_(at|intersecting)|alert_chain)"
)


class _RowsKeptError(Exception):
    """A DELETE succeeded, and its rows are still there."""


def refuse_taken_names(connection: Connection, revision: str | None) -> None:
    """CREATE OR REPLACE might put a new view in the place of a user's without a word."""
    if revision in _OLD_REVISIONS:
        names = map(dependencies.name_of, dependencies.statements(definitions.script()))
        new = [x for x in names if x and x.startswith("cap.") and not _OLD_NAMES.fullmatch(x)]
        if taken := scalar(connection, _SQL["existing"], {"names": new}):
            raise DatabaseError(
                f"The upgrade changed nothing. This version needs the name of {taken}.\n{_MOVE_IT}"
            )


def of_upgrade(connection: Connection, error: BaseException) -> str | None:
    """What stood in the way, if the error shows that. The failed transaction must be over."""
    if not isinstance(error, psycopg.Error):
        return None
    if found := _trigger(connection, error) or _constraint(error):
        return found
    cause = one_line(error.diag.message_primary or "")
    if isinstance(error, _NAME_IS_TAKEN):
        return f"This version needs a name that is taken: {cause}.\n{_MOVE_IT}"
    if isinstance(error, errors.DependentObjectsStillExist | errors.FeatureNotSupported):
        # Only the detail names the view or key, a line for each.
        detail = "; ".join(map(one_line, (error.diag.message_detail or "").splitlines()))
        if detail or isinstance(error, errors.DependentObjectsStillExist) or " uses " in cause:
            return (
                f"Something of yours depends on what it changes: {cause}: "
                f"{detail.replace('rule _RETURN on ', '')}".rstrip(": ")
                + ".\nSave its definition and drop it, upgrade, then create it again."
            )
    return None


@contextmanager
def of_deleting(connection: Connection, deleted: int) -> Iterator[None]:
    """Goes around a transaction. `deleted` counts the alerts that earlier ones removed."""
    done = f"Stopped after deleting {counted(deleted, 'alert')}."
    try:
        yield
    except _RowsKeptError:
        names = one_line(scalar(connection, _SQL["keepers"]) or "a rule or policy")
        raise DatabaseError(
            f"{done} Alerts that should go are kept by {names} on cap.cap_alert.\n"
            "Disable or drop it, then try again."
        ) from None
    except psycopg.Error as error:
        if found := _trigger(connection, error) or _constraint(error):
            raise DatabaseError(f"{done} {found}") from error
        raise


def require_deleted(connection: Connection, ids: Sequence[int]) -> None:
    """A trigger or rule can skip a row with no error. Call this within `of_deleting`."""
    if scalar(connection, _SQL["any_stored"], {"ids": array(ids)}):
        raise _RowsKeptError


def _trigger(connection: Connection, error: psycopg.Error) -> str | None:
    """An error names only the functions that it came through."""
    if connection.closed or not (context := error.diag.context):
        return None
    found = [
        (what, switch)
        for function, what, switch in connection.execute(_SQL["triggers"])
        if re.search(rf'[ ."]{re.escape(function)}"?\(', context)
    ]
    if not found:
        return None
    names, switches = zip(*found, strict=True)
    cause = (error.diag.message_primary or "").rstrip(".")
    return (
        one_line(f"Your {' or '.join(names)} failed: {cause}.")
        + f"\nMend it, or try again after: {one_line(' '.join(switches))}"
    )


def _constraint(error: psycopg.Error) -> str | None:
    diag = error.diag
    if not isinstance(error, psycopg.IntegrityError) or not diag.table_name:
        return None
    table = one_line(f"{diag.schema_name}.{diag.table_name}")
    if isinstance(error, errors.ForeignKeyViolation):
        return (
            f"The foreign key {one_line(diag.constraint_name or '')} of {table} still refers to a "
            "row that must go.\nDelete the rows that refer to it, or create the key again with "
            "ON DELETE CASCADE or ON DELETE SET NULL, then try again."
        )
    if diag.schema_name in _OWN_SCHEMAS:
        return None
    cause = one_line(diag.message_primary or "")
    return f"Your table {table} refused the change: {cause}.\nRelax that rule, then try again."
