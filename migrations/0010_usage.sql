-- Only a run that has called a model has a row.
CREATE TABLE run_usage (
  environment_id text COLLATE "C" NOT NULL,
  run_id text COLLATE "C" NOT NULL,
  revision bigint NOT NULL,
  task text NOT NULL,
  -- When the run ended or, until then, last changed.
  at timestamptz NOT NULL,
  -- A list with the totals of each model.
  models jsonb NOT NULL,
  PRIMARY KEY (environment_id, run_id),
  FOREIGN KEY (environment_id, run_id) REFERENCES runs ON DELETE CASCADE
);
CREATE INDEX run_usage_by_time ON run_usage (environment_id, at);
