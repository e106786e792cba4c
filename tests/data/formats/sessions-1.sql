CREATE TABLE sessions (hash BLOB UNIQUE, key TEXT, kind TEXT, expires_at INTEGER);
CREATE INDEX by_key ON sessions (key, kind);
-- The SHA-256 of "abc".
INSERT INTO sessions VALUES (
    X'ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad', '0xKey', 'browser', 2000
);
PRAGMA user_version = 1;
