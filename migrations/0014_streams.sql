-- Standalone streams, for listing only. Each stream's object holds the truth, and reports here in the background.
CREATE TABLE streams (
  environment_id text COLLATE "C" NOT NULL,
  name text COLLATE "C" NOT NULL,
  -- Sorts by creation time.
  id text COLLATE "C" NOT NULL,
  -- The object's own id for the stream, which differs each time that a name is used again.
  incarnation text NOT NULL,
  created_at timestamptz NOT NULL,
  record json NOT NULL,
  PRIMARY KEY (environment_id, name)
);

CREATE INDEX streams_by_id ON streams (environment_id, id);
