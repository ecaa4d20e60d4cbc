-- name: of_schemes
SELECT alias_scheme, alias_code, scheme, code, file FROM cap.code_alias
WHERE alias_scheme = ANY (%(schemes)s)

-- name: drop
DELETE FROM cap.code_alias WHERE (alias_scheme, alias_code) = (%s, %s)

-- name: add
INSERT INTO cap.code_alias (alias_scheme, alias_code, scheme, code, file) VALUES (%s, %s, %s, %s, %s)

-- name: known_codes
SELECT DISTINCT code FROM cap.boundary WHERE scheme = %s AND code = ANY (%s)
