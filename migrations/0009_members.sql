-- The people who may use the dashboard for one organization.
CREATE TABLE members (
  id text PRIMARY KEY,
  organization_id text NOT NULL REFERENCES organizations,
  name text NOT NULL,
  role text NOT NULL CHECK (role IN ('viewer', 'operator')),
  -- Of the one invitation that is open. Accepting it clears both.
  invitation_hash text UNIQUE,
  invitation_expires_at timestamptz,
  signed_in_at timestamptz,
  created_at timestamptz NOT NULL DEFAULT now(),
  UNIQUE (organization_id, name)
);
