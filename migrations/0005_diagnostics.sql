-- `tideway doctor` writes a row here and reads it back, to find a cache that serves stale reads.
CREATE TABLE read_probes (
  id text PRIMARY KEY
);
