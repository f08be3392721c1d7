-- The envvars API does not give a secret's value back.
ALTER TABLE environment_variables ADD COLUMN is_secret boolean NOT NULL DEFAULT false;
