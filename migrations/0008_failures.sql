-- A row for each run that ended badly. It is a table of its own so that other runs pay for no column or index,
-- and so that "runs" is neither scanned nor rewritten here. Earlier failures are added afterwards, in small steps.
CREATE TABLE run_failures (
  environment_id text COLLATE "C" NOT NULL,
  run_id text COLLATE "C" NOT NULL,
  group_id text COLLATE "C" NOT NULL,
  failed_at timestamptz NOT NULL,
  task text NOT NULL,
  version text,
  batch_id text COLLATE "C",
  type text NOT NULL,
  pattern text NOT NULL,
  -- The error's type, message and causes, in lower case.
  search_text text COLLATE "C" NOT NULL,
  PRIMARY KEY (environment_id, run_id),
  FOREIGN KEY (environment_id, run_id) REFERENCES runs ON DELETE CASCADE
);
CREATE INDEX run_failures_by_group ON run_failures (environment_id, group_id, run_id);
CREATE INDEX run_failures_by_group_time ON run_failures (environment_id, group_id, failed_at);
CREATE INDEX run_failures_by_time ON run_failures (environment_id, failed_at);
CREATE INDEX run_failures_by_batch ON run_failures (batch_id) WHERE batch_id IS NOT NULL;

-- When each of an environment's failed runs was last known to have its row above.
CREATE TABLE failure_sweeps (
  environment_id text COLLATE "C" PRIMARY KEY,
  swept_at timestamptz NOT NULL
);
