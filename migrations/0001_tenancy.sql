CREATE TABLE organizations (
  id text PRIMARY KEY,
  slug text NOT NULL UNIQUE,
  name text NOT NULL,
  -- Overrides of the deployment's batch, concurrency and request limits.
  limits jsonb NOT NULL DEFAULT '{}',
  created_at timestamptz NOT NULL DEFAULT now()
);

CREATE TABLE projects (
  id text PRIMARY KEY,
  organization_id text NOT NULL REFERENCES organizations,
  ref text NOT NULL UNIQUE,
  slug text NOT NULL,
  name text NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now(),
  UNIQUE (organization_id, slug)
);

CREATE TABLE environments (
  id text PRIMARY KEY,
  project_id text NOT NULL REFERENCES projects,
  slug text NOT NULL,
  type text NOT NULL CHECK (type IN ('DEVELOPMENT', 'STAGING', 'PREVIEW', 'PRODUCTION')),
  location_hint text,
  created_at timestamptz NOT NULL DEFAULT now(),
  UNIQUE (project_id, slug)
);

-- Secret keys also sign public tokens, so the key itself is kept, encrypted, beside its hash.
CREATE TABLE secret_keys (
  id text PRIMARY KEY,
  environment_id text NOT NULL REFERENCES environments,
  hash text NOT NULL UNIQUE,
  sealed_secret text NOT NULL,
  created_at timestamptz NOT NULL DEFAULT now(),
  -- Set by rotation or revocation.
  expires_at timestamptz
);
CREATE INDEX secret_keys_by_environment ON secret_keys (environment_id);

-- The personal tokens with which `trigger.dev dev` signs in.
CREATE TABLE access_tokens (
  id text PRIMARY KEY,
  organization_id text NOT NULL REFERENCES organizations,
  hash text NOT NULL UNIQUE,
  created_at timestamptz NOT NULL DEFAULT now(),
  expires_at timestamptz
);

CREATE TABLE environment_variables (
  environment_id text NOT NULL REFERENCES environments,
  name text NOT NULL,
  sealed_value text NOT NULL,
  PRIMARY KEY (environment_id, name)
);
