/** The tables of the engine's core. Each feature adds its own. */
export const CORE_TABLES = `
  CREATE TABLE facts (name TEXT PRIMARY KEY, value TEXT NOT NULL) WITHOUT ROWID;

  -- "record" is the run as Postgres gets it, "state" is the engine's own, and the rest exist to be indexed.
  CREATE TABLE runs (
    number INTEGER PRIMARY KEY,
    parent INTEGER,
    lane INTEGER,
    score REAL,
    executor TEXT,
    slot TEXT,
    due_at INTEGER,
    state TEXT NOT NULL,
    record TEXT NOT NULL
  );
  CREATE INDEX runs_queued ON runs (lane, score) WHERE lane IS NOT NULL;
  CREATE INDEX runs_held ON runs (slot, executor) WHERE executor IS NOT NULL;
  CREATE INDEX runs_due ON runs (due_at) WHERE due_at IS NOT NULL;
  CREATE INDEX runs_by_parent ON runs (parent) WHERE parent IS NOT NULL;

  -- One row for each transaction that changed something: the outbox, and the feed of subscriptions.
  CREATE TABLE changes (revision INTEGER PRIMARY KEY, at INTEGER NOT NULL, runs TEXT NOT NULL, documents TEXT NOT NULL);

  CREATE TABLE lanes (id INTEGER PRIMARY KEY, key TEXT NOT NULL, track TEXT NOT NULL, turn INTEGER NOT NULL, UNIQUE (key, track));
  CREATE INDEX lanes_ready ON lanes (track, turn) WHERE turn > 0;
  CREATE INDEX lanes_unrouted ON lanes (id) WHERE turn < 0;

  CREATE TABLE builds (version TEXT PRIMARY KEY, hash TEXT NOT NULL UNIQUE, recency INTEGER NOT NULL) WITHOUT ROWID;
  CREATE TABLE tasks (id TEXT NOT NULL, version TEXT NOT NULL, manifest TEXT NOT NULL, PRIMARY KEY (id, version));

  CREATE TABLE timers (kind TEXT NOT NULL, id TEXT NOT NULL, due_at INTEGER NOT NULL, PRIMARY KEY (kind, id)) WITHOUT ROWID;
  CREATE INDEX timers_due ON timers (due_at);
  CREATE TABLE jobs (kind TEXT NOT NULL, id TEXT NOT NULL, due_at INTEGER NOT NULL, tries INTEGER NOT NULL, PRIMARY KEY (kind, id)) WITHOUT ROWID;
  CREATE INDEX jobs_due ON jobs (due_at);
  CREATE TABLE memos (key TEXT PRIMARY KEY, expires_at INTEGER NOT NULL, value TEXT NOT NULL) WITHOUT ROWID;
  CREATE INDEX memos_expiring ON memos (expires_at);

  CREATE TABLE steps (run INTEGER NOT NULL, key TEXT NOT NULL, attempt INTEGER NOT NULL, value TEXT NOT NULL, PRIMARY KEY (run, key)) WITHOUT ROWID;
  CREATE TABLE run_streams (run INTEGER NOT NULL, name TEXT NOT NULL, PRIMARY KEY (run, name)) WITHOUT ROWID;

  CREATE TABLE run_waits (run INTEGER NOT NULL, target TEXT NOT NULL, attempt INTEGER NOT NULL, result TEXT, PRIMARY KEY (run, target));
  CREATE INDEX run_waits_by_target ON run_waits (target, result IS NULL);
  CREATE INDEX run_waits_open ON run_waits (run, attempt) WHERE result IS NULL;
  CREATE TABLE item_waits (batch TEXT NOT NULL, position INTEGER NOT NULL, target TEXT NOT NULL, result TEXT, PRIMARY KEY (batch, position));
  CREATE INDEX item_waits_open ON item_waits (target) WHERE result IS NULL;

  -- The run made for each index of a batch, packed into pages.
  CREATE TABLE batch_pages (batch TEXT NOT NULL, page INTEGER NOT NULL, items TEXT NOT NULL, PRIMARY KEY (batch, page));

  CREATE TABLE batches (id TEXT PRIMARY KEY, record TEXT NOT NULL);
  CREATE TABLE tokens (id TEXT PRIMARY KEY, record TEXT NOT NULL);
  CREATE TABLE limits (id TEXT PRIMARY KEY, record TEXT NOT NULL);
  CREATE TABLE runners (id TEXT PRIMARY KEY, record TEXT NOT NULL);
  CREATE TABLE endpoints (id TEXT PRIMARY KEY, record TEXT NOT NULL);
`;

export const VERSION_2 = `
  -- The streams that a run has written, with the last attempt to do so. "replaced" is a streamRef.
  CREATE TABLE stream_writers (run INTEGER NOT NULL, name TEXT NOT NULL, attempt INTEGER NOT NULL, replaced TEXT, PRIMARY KEY (run, name)) WITHOUT ROWID;
  -- See shared/journal.ts. "value" is what the engine answered the call with.
  ALTER TABLE steps RENAME TO journal;
  ALTER TABLE journal ADD COLUMN record TEXT;
  ALTER TABLE journal ADD COLUMN position INTEGER;
  ALTER TABLE journal ADD COLUMN target TEXT;
  ALTER TABLE journal ADD COLUMN step TEXT;
  -- Finished runs whose steps Postgres lacks, after "last_key".
  CREATE TABLE unarchived_steps (run INTEGER PRIMARY KEY, last_key TEXT NOT NULL);

  -- Numbers a run's waits in the order in which they ended. Those that ended before this sort first.
  ALTER TABLE run_waits ADD COLUMN end_number INTEGER;
  UPDATE run_waits SET end_number = rowid - (1 << 48) WHERE result IS NOT NULL;
  CREATE INDEX run_waits_ended ON run_waits (run, end_number) WHERE end_number IS NOT NULL;

  -- Runs that have left the engine, and whose results something waits for.
  CREATE TABLE wanted_results (run TEXT PRIMARY KEY) WITHOUT ROWID;
  -- See store/request-keys.ts.
  CREATE TABLE request_keys (period INTEGER NOT NULL, key TEXT NOT NULL, expires_at INTEGER NOT NULL, value TEXT NOT NULL, PRIMARY KEY (period, key)) WITHOUT ROWID;

  -- See store/meters.ts.
  CREATE TABLE charges (meter TEXT NOT NULL, at INTEGER NOT NULL, amount REAL NOT NULL, sum REAL NOT NULL, expires_at INTEGER NOT NULL, PRIMARY KEY (meter, at)) WITHOUT ROWID;
  CREATE INDEX charges_expiring ON charges (expires_at);
  CREATE TABLE reservations (meter TEXT PRIMARY KEY, amount REAL NOT NULL, runs INTEGER NOT NULL) WITHOUT ROWID;

  -- "declared" is a build's queues and limits. A recency of 0 means that it has never been current.
  ALTER TABLE builds ADD COLUMN declared TEXT;
  ALTER TABLE builds ADD COLUMN left_at INTEGER;
  CREATE TABLE deployments (id TEXT PRIMARY KEY, record TEXT NOT NULL);
  CREATE INDEX deployments_current ON deployments (id) WHERE record ->> 'isCurrent';
  CREATE INDEX runs_pinned ON runs (state ->> 'pin') WHERE state ->> 'pin' IS NOT NULL;

  -- A page holds the ids of runs that its action has yet to take.
  CREATE TABLE bulk_actions (id TEXT PRIMARY KEY, record TEXT NOT NULL);
  CREATE TABLE bulk_pages (action TEXT NOT NULL, page INTEGER NOT NULL, runs TEXT NOT NULL, PRIMARY KEY (action, page));
  CREATE TABLE alert_rules (id TEXT PRIMARY KEY, record TEXT NOT NULL);
  CREATE TABLE alert_deliveries (id TEXT PRIMARY KEY, record TEXT NOT NULL);
`;
