-- The latest transactions that edited a message in plain SQL. See cap_internal.note_edit.
CREATE TABLE cap_internal.edit (transaction_id xid8 PRIMARY KEY);
