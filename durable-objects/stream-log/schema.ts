export const STREAM_SCHEMA = [
  `
  -- One row: the JSON of a StreamState.
  CREATE TABLE state (id INTEGER PRIMARY KEY, json TEXT NOT NULL);

  CREATE TABLE blocks (
    last_seq INTEGER PRIMARY KEY,
    count INTEGER NOT NULL,
    timestamp INTEGER NOT NULL,
    -- Bytes stored up to and including this block, dropped blocks too.
    end_offset INTEGER NOT NULL,
    -- The positions of the latest writers. They ride here so that most commits write a single row.
    writers TEXT,
    layout TEXT,
    data BLOB NOT NULL
  );

  -- Positions that no longer ride on the last block.
  CREATE TABLE writers (
    client_id TEXT PRIMARY KEY,
    last_index INTEGER NOT NULL,
    last_seq INTEGER NOT NULL
  ) WITHOUT ROWID;

  -- The keys of appends, by which a retry is known.
  CREATE TABLE keys (key TEXT PRIMARY KEY, seq INTEGER NOT NULL, timestamp INTEGER NOT NULL) WITHOUT ROWID;

  CREATE TABLE watchers (
    token_id TEXT PRIMARY KEY,
    after_seq INTEGER NOT NULL,
    expires_at INTEGER,
    is_delivered INTEGER NOT NULL DEFAULT 0
  ) WITHOUT ROWID;
  CREATE INDEX pending_watchers ON watchers (after_seq) WHERE is_delivered = 0;
  `,
  `
  -- The JSON of the stretch that is open at this block's end. Only the last block's counts.
  ALTER TABLE blocks ADD COLUMN stretch TEXT;

  -- Records that are withdrawn when the code that wrote them runs again.
  CREATE TABLE stretches (
    run_id TEXT NOT NULL,
    scope TEXT NOT NULL,
    first_seq INTEGER NOT NULL,
    last_seq INTEGER NOT NULL,
    attempt INTEGER NOT NULL,
    PRIMARY KEY (run_id, scope, first_seq)
  ) WITHOUT ROWID;

  CREATE TABLE fences (
    run_id TEXT PRIMARY KEY,
    lowest_attempt INTEGER NOT NULL,
    attached_attempt INTEGER NOT NULL,
    replaces INTEGER NOT NULL
  ) WITHOUT ROWID;

  CREATE TABLE closed_scopes (
    run_id TEXT NOT NULL,
    attempt INTEGER NOT NULL,
    scope TEXT NOT NULL,
    PRIMARY KEY (run_id, attempt, scope)
  ) WITHOUT ROWID;

  -- The first record that each edit withdrew, by the lineage that the edit began.
  CREATE TABLE withdrawals (lineage INTEGER PRIMARY KEY, first_seq INTEGER NOT NULL);

  -- The last request accepted from each producer of a standalone stream.
  CREATE TABLE producers (id TEXT PRIMARY KEY, epoch INTEGER NOT NULL, seq INTEGER NOT NULL) WITHOUT ROWID;

  CREATE TABLE forks (id TEXT PRIMARY KEY) WITHOUT ROWID;
  `,
];
