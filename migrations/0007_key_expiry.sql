-- Retention keeps a run while its idempotency key lasts, since a parent that presents the key gets its result.
ALTER TABLE runs ADD COLUMN key_expires_at timestamptz;
