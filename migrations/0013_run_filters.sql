-- Without these, a list by an old version or a quiet queue reads all the history after it.
CREATE INDEX runs_by_version ON runs (environment_id, version, id) WHERE version IS NOT NULL;
CREATE INDEX runs_by_queue ON runs (environment_id, queue, id);
