-- The runs that each bulk action cancelled, or made as replays. Other runs pay for no column or index.
CREATE TABLE bulk_action_runs (
  environment_id text COLLATE "C" NOT NULL,
  run_id text COLLATE "C" NOT NULL,
  action_id text COLLATE "C" NOT NULL,
  PRIMARY KEY (environment_id, run_id, action_id),
  FOREIGN KEY (environment_id, run_id) REFERENCES runs ON DELETE CASCADE
);
CREATE INDEX bulk_action_runs_by_action ON bulk_action_runs (environment_id, action_id, run_id);
