"""Bounds on input. They sit far above real traffic; docs/ingest.md lists them."""

MB = 1024 * 1024

# The largest real alert seen is 1.7 MB.
MESSAGE_BYTES = 16 * MB
# A parsed element costs some 30 times its shortest spelling, so bytes alone don't bound memory.
TAGS = 1_000_000
DEPTH = 100
# Escaped XML inside escaped XML, or CDATA inside base64, counts as two.
TEXT_NESTING = 8
# A feed whose entries are read.
INDEX_BYTES = 64 * MB
INDEX_ENTRIES = 200_000
# The tags and attributes of one entry and of all that is in no entry, which are held as a tree.
INDEX_TAGS = 250_000
# A tar inside a gzip counts as two.
ARCHIVE_NESTING = 8
# Only output that is not alerts counts, because honest archives of alerts compress 1,000-fold.
EXPANSION_BYTES = 128 * MB
EXPANSION_RATIO = 100
# How much of an input is kept with its rejection when it is past a limit.
KEPT_BYTES = 64 * 1024
# Each read allocates this much, even from a small file.
CHUNK = 64 * 1024
