"""Which source a document came from, as SQL."""

# Whether the document d came from one of some sources: by name, or from within a path or address.
FROM_SOURCES = """EXISTS (
    SELECT FROM unnest({0}::text[]) AS given WHERE d.source_name = given OR d.source = given OR (
        starts_with(d.source, rtrim(given, '/'))
        AND substr(d.source, length(rtrim(given, '/')) + 1, 1) IN ('/', '!', '#', '?'))
    OR regexp_replace(d.source, ':[0-9]+(#[0-9]+)?$', '') = given)"""
