CREATE TABLE sessions (
  environment_id text COLLATE "C" NOT NULL,
  -- Sorts by creation time, so the primary key serves listings too.
  id text COLLATE "C" NOT NULL,
  revision bigint NOT NULL,
  external_id text,
  type text NOT NULL,
  task text NOT NULL,
  tags jsonb NOT NULL,
  created_at timestamptz NOT NULL,
  closed_at timestamptz,
  expires_at timestamptz,
  record json NOT NULL,
  PRIMARY KEY (environment_id, id)
);

CREATE INDEX sessions_by_external_id ON sessions (environment_id, external_id) WHERE external_id IS NOT NULL;
