CREATE TABLE batches (
  environment_id text COLLATE "C" NOT NULL,
  id text COLLATE "C" NOT NULL,
  revision bigint NOT NULL,
  run_count integer NOT NULL,
  received_count integer NOT NULL,
  processed_count integer NOT NULL,
  failed_count integer NOT NULL,
  created_at timestamptz NOT NULL,
  sealed_at timestamptz,
  aborted_at timestamptz,
  processed_at timestamptz,
  -- The whole batch. The columns above repeat parts of it for queries.
  record jsonb NOT NULL,
  PRIMARY KEY (environment_id, id)
);
CREATE INDEX batches_by_creation ON batches (environment_id, created_at);

-- The runs of consecutive items, in item order.
CREATE TABLE batch_run_ids (
  environment_id text COLLATE "C" NOT NULL,
  batch_id text COLLATE "C" NOT NULL,
  first_index integer NOT NULL,
  run_ids json NOT NULL,
  PRIMARY KEY (environment_id, batch_id, first_index),
  FOREIGN KEY (environment_id, batch_id) REFERENCES batches ON DELETE CASCADE
);

-- Items that could not be triggered.
CREATE TABLE batch_item_errors (
  environment_id text COLLATE "C" NOT NULL,
  batch_id text COLLATE "C" NOT NULL,
  item_index integer NOT NULL,
  task text NOT NULL,
  code text NOT NULL,
  message text NOT NULL,
  -- The item's JSON, to send it again. It is text because jsonb refuses some strings that a payload may hold.
  request text,
  PRIMARY KEY (environment_id, batch_id, item_index),
  FOREIGN KEY (environment_id, batch_id) REFERENCES batches ON DELETE CASCADE
);
