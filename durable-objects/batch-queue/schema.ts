/** Entry n leads from schema version n to n + 1. */
export const BATCH_QUEUE_SCHEMA = [
  `
  CREATE TABLE queue_state (id INTEGER PRIMARY KEY CHECK (id = 1), state TEXT NOT NULL);

  -- The columns before "record" repeat the fields of it by which a batch is found.
  CREATE TABLE batches (
    number INTEGER PRIMARY KEY,
    id TEXT NOT NULL UNIQUE,
    turn INTEGER,
    due_at INTEGER,
    dirty_since INTEGER,
    expires_at INTEGER,
    record TEXT NOT NULL
  );
  CREATE INDEX batches_by_turn ON batches (turn) WHERE turn IS NOT NULL;
  CREATE INDEX batches_by_due_time ON batches (due_at) WHERE due_at IS NOT NULL;
  CREATE INDEX batches_in_outbox ON batches (dirty_since) WHERE dirty_since IS NOT NULL;
  CREATE INDEX batches_by_expiry ON batches (expires_at) WHERE expires_at IS NOT NULL;

  -- Consecutive items in one row. While "revision" is 0 the body holds the items; after that it holds
  -- their results, and "revision" is the batch's revision that recorded them.
  CREATE TABLE segments (
    batch INTEGER NOT NULL,
    first_index INTEGER NOT NULL,
    item_count INTEGER NOT NULL,
    revision INTEGER NOT NULL,
    failed_count INTEGER NOT NULL,
    characters INTEGER NOT NULL,
    body TEXT NOT NULL,
    PRIMARY KEY (batch, first_index)
  );
  CREATE INDEX segments_by_revision ON segments (batch, revision, first_index);

  -- Request keys, idempotency keys and one-time tokens, each with the batch that it made.
  CREATE TABLE batch_keys (key TEXT PRIMARY KEY, batch_id TEXT NOT NULL, expires_at INTEGER NOT NULL) WITHOUT ROWID;
  CREATE INDEX batch_keys_by_expiry ON batch_keys (expires_at);
  `,
];
