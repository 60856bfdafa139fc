CREATE TABLE meta (
  revision    INTEGER NOT NULL DEFAULT 0, -- the last edit that took effect
  untidy      INTEGER NOT NULL DEFAULT 0, -- subscribers may hold rows that are not current
  subscribers INTEGER NOT NULL DEFAULT 0,
  backed_up   INTEGER NOT NULL DEFAULT 0, -- in a backup, when it was taken
  encrypted   INTEGER NOT NULL,
  signing_key BLOB NOT NULL
) STRICT;

-- Written by edits. An edit adds rows under the next revision, where they stay
-- unseen until it raises meta.revision.
CREATE TABLE subscribers (
  imsi      INTEGER NOT NULL, -- the digits as a number, times 16, plus their count
  revision  INTEGER NOT NULL,
  keys      BLOB,             -- algorithm, K, OPc; NULL once deleted, when the row keeps only sqn
  amf       INTEGER NOT NULL,
  sqn       INTEGER NOT NULL, -- as provisioned: progress and log may hold a higher one
  profile   INTEGER NOT NULL,
  personal  TEXT NOT NULL,    -- MSISDN, then " N=address" for each static address of APN N
  name      TEXT NOT NULL,
  gid       INTEGER NOT NULL, -- 0 for none
  slot      INTEGER NOT NULL,
  suspended INTEGER NOT NULL,
  joined    INTEGER NOT NULL, -- the revision that last changed keys or gid
  PRIMARY KEY (imsi, revision)
) STRICT, WITHOUT ROWID;

CREATE INDEX members ON subscribers (gid, slot) WHERE gid != 0;

CREATE VIEW current AS
SELECT * FROM subscribers AS s
WHERE revision <= (SELECT revision FROM meta) AND NOT EXISTS (
  SELECT 1 FROM subscribers
  WHERE imsi = s.imsi AND revision > s.revision AND revision <= (SELECT revision FROM meta));

-- Subscriptions without their personal parts, in JSON.
CREATE TABLE profiles (id INTEGER PRIMARY KEY, body TEXT NOT NULL UNIQUE) STRICT;

-- The IMSIs that recent edits touched, as ascending varint differences.
CREATE TABLE changes (revision INTEGER PRIMARY KEY, imsis BLOB) STRICT;

CREATE TABLE groups (
  gid      INTEGER PRIMARY KEY,
  name     TEXT NOT NULL UNIQUE,
  depth    INTEGER NOT NULL,
  prefetch INTEGER NOT NULL,
  members  INTEGER NOT NULL,
  pages    INTEGER NOT NULL,
  rekeys   INTEGER NOT NULL,
  -- The rest of the file is written by the HSS.
  epoch    INTEGER NOT NULL DEFAULT 0,
  version  INTEGER NOT NULL DEFAULT 0
) STRICT;

CREATE TABLE group_state (
  gid     INTEGER NOT NULL,
  part    INTEGER NOT NULL,
  version INTEGER NOT NULL,
  body    BLOB,
  PRIMARY KEY (gid, part)
) STRICT;

CREATE TABLE enrolments (
  imsi   INTEGER PRIMARY KEY,
  joined INTEGER NOT NULL, -- void unless it equals subscribers.joined
  kd     BLOB NOT NULL,
  at     INTEGER NOT NULL
) STRICT;

CREATE TABLE mmes (
  id    INTEGER PRIMARY KEY,
  host  TEXT NOT NULL,
  realm TEXT NOT NULL,
  via   TEXT NOT NULL,
  UNIQUE (host, realm, via)
) STRICT;

-- Rows outlive their subscribers, so that no SQN is ever used again.
CREATE TABLE progress (
  imsi  INTEGER PRIMARY KEY,
  sqn   INTEGER NOT NULL,
  place INTEGER NOT NULL -- mmes.id times 2, plus 1 if purged; 0 for none
) STRICT;

-- Rows of progress that are yet to be folded in: imsi(8) sqn(8) place(4) each.
CREATE TABLE log (id INTEGER PRIMARY KEY AUTOINCREMENT, entries BLOB NOT NULL) STRICT;
