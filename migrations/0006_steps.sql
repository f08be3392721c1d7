-- The steps of finished runs. As with runs, "record" is json because a result may hold NUL or a lone surrogate.
CREATE TABLE run_steps (
  environment_id text COLLATE "C" NOT NULL,
  run_id text COLLATE "C" NOT NULL,
  -- Its key in the run's journal, which sorts by when it began.
  id text COLLATE "C" NOT NULL,
  status text NOT NULL,
  -- A storage path in R2. A replay from a failed step shares it with the original.
  output_path text,
  record json NOT NULL,
  PRIMARY KEY (environment_id, run_id, id)
);
-- For retention. A hash index takes a path of any length.
CREATE INDEX run_steps_by_output_path ON run_steps USING hash (output_path) WHERE output_path IS NOT NULL;

-- The run whose steps this one began with.
ALTER TABLE runs ADD COLUMN steps_from text COLLATE "C";
CREATE INDEX runs_by_steps_from ON runs (environment_id, steps_from) WHERE steps_from IS NOT NULL;
