-- "record" holds the whole run. It is json rather than jsonb, which would refuse NUL and lone surrogates
-- in a payload; for the same reason, filter on the columns rather than with json operators.
CREATE TABLE runs (
  environment_id text COLLATE "C" NOT NULL,
  -- Sorts by creation.
  id text COLLATE "C" NOT NULL,
  revision bigint NOT NULL,
  task text NOT NULL,
  status text NOT NULL,
  queue text NOT NULL,
  version text,
  machine text,
  -- A list of strings, or null.
  tags jsonb,
  parent_id text COLLATE "C",
  batch_id text COLLATE "C",
  schedule_id text,
  -- Storage paths in R2. A replay shares its payload with the original.
  payload_path text,
  output_path text,
  is_test boolean NOT NULL,
  created_at timestamptz NOT NULL,
  -- When it could first start: its creation, or the end of its delay.
  due_at timestamptz NOT NULL,
  started_at timestamptz,
  completed_at timestamptz,
  record json NOT NULL,
  PRIMARY KEY (environment_id, id)
);
-- A list is read in id order, so a filter that few runs match needs an index, or it reads all history.
CREATE INDEX runs_by_task ON runs (environment_id, task, id);
CREATE INDEX runs_by_status ON runs (environment_id, status, id) WHERE status <> 'COMPLETED_SUCCESSFULLY';
CREATE INDEX runs_by_creation ON runs (environment_id, created_at);
CREATE INDEX runs_by_schedule ON runs (schedule_id, id) WHERE schedule_id IS NOT NULL;
CREATE INDEX runs_by_parent ON runs (parent_id, id) WHERE parent_id IS NOT NULL;
CREATE INDEX runs_by_batch ON runs (batch_id, id) WHERE batch_id IS NOT NULL;
CREATE INDEX runs_by_tag ON runs USING gin (tags jsonb_path_ops) WHERE tags IS NOT NULL;
-- For retention and the dashboard's charts.
CREATE INDEX runs_by_payload_path ON runs (environment_id, payload_path) WHERE payload_path IS NOT NULL;
CREATE INDEX runs_by_output_path ON runs (environment_id, output_path) WHERE output_path IS NOT NULL;
CREATE INDEX runs_by_completion ON runs (environment_id, completed_at);

CREATE TABLE waitpoint_tokens (
  environment_id text COLLATE "C" NOT NULL,
  id text COLLATE "C" NOT NULL,
  revision bigint NOT NULL,
  status text NOT NULL,
  tags jsonb NOT NULL,
  idempotency_key text,
  output_path text,
  created_at timestamptz NOT NULL,
  completed_at timestamptz,
  record json NOT NULL,
  PRIMARY KEY (environment_id, id)
);
CREATE INDEX waitpoint_tokens_by_completion ON waitpoint_tokens (environment_id, completed_at);

-- How far a batch's runs have come. The engine writes it, and may do so before the batch's own row exists.
CREATE TABLE batch_progress (
  environment_id text COLLATE "C" NOT NULL,
  batch_id text COLLATE "C" NOT NULL,
  revision bigint NOT NULL,
  created integer NOT NULL,
  finished integer NOT NULL,
  failed integer NOT NULL,
  completed_at timestamptz,
  PRIMARY KEY (environment_id, batch_id)
);
