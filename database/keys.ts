import type { Environment, EnvironmentType } from "../shared/environment.ts";
import { newId, randomText } from "../shared/ids.ts";
import { seal, unseal } from "../shared/secrets.ts";
import { sha256Hex } from "../shared/text.ts";
import type { Database } from "./connect.ts";

export interface Credential {
  id: string;
  createdAt: Date;
  /** Set by rotation or revocation. */
  expiresAt: Date | null;
}

export type SecretKey = Credential & { secretKey: string };

// The official clients tell credentials apart by these prefixes.
const KEY_PREFIXES: Record<EnvironmentType, string> = {
  DEVELOPMENT: "tr_dev_",
  STAGING: "tr_stg_",
  PREVIEW: "tr_preview_",
  PRODUCTION: "tr_prod_",
};
const ACCESS_TOKEN_PREFIX = "tr_pat_";
const SECRET_LENGTH = 40;

export async function insertSecretKey(
  sql: Database,
  encryptionKey: string,
  environment: Environment,
): Promise<{ id: string; secretKey: string }> {
  const id = newId("key");
  const secretKey = KEY_PREFIXES[environment.type] + randomText(SECRET_LENGTH);
  await sql`
    INSERT INTO secret_keys (id, environment_id, hash, sealed_secret, created_at)
    VALUES (${id}, ${environment.id}, ${await sha256Hex(secretKey)}, ${await seal(encryptionKey, secretKey)},
      clock_timestamp())`;
  return { id, secretKey };
}

/** The keys in force, newest first. */
export async function listSecretKeys(
  sql: Database,
  encryptionKey: string,
  environmentId: string,
): Promise<SecretKey[]> {
  const rows = await sql<(Credential & { sealed: string })[]>`
    SELECT id, created_at AS "createdAt", expires_at AS "expiresAt", sealed_secret AS sealed
    FROM secret_keys
    WHERE environment_id = ${environmentId} AND (expires_at IS NULL OR expires_at > now())
    ORDER BY created_at DESC`;
  return Promise.all(
    rows.map(async ({ sealed, ...key }) => ({ ...key, secretKey: await unseal(encryptionKey, sealed) })),
  );
}

/** Ends one key, or all of an environment's, after `graceMs`. It never lengthens a key's life. */
export async function expireSecretKeys(
  sql: Database,
  { environmentId, keyId, graceMs }: { environmentId: string; keyId?: string; graceMs: number },
): Promise<number> {
  const { count } = await sql`
    UPDATE secret_keys
    SET expires_at = least(expires_at, now() + ${graceMs}::float8 * interval '1 millisecond')
    WHERE environment_id = ${environmentId} ${keyId === undefined ? sql`` : sql`AND id = ${keyId}`}`;
  return count;
}

/** Adds a key, and ends the others after `graceMs`. Call it in a transaction. */
export async function rotateSecretKey(
  sql: Database,
  encryptionKey: string,
  environment: Environment,
  graceMs: number,
): Promise<{ id: string; secretKey: string }> {
  // Two rotations at once would otherwise each miss the other's new key.
  await sql`SELECT FROM environments WHERE id = ${environment.id} FOR NO KEY UPDATE`;
  await expireSecretKeys(sql, { environmentId: environment.id, graceMs });
  return insertSecretKey(sql, encryptionKey, environment);
}

export async function insertAccessToken(
  sql: Database,
  organizationId: string,
): Promise<{ id: string; accessToken: string }> {
  const id = newId("pat");
  const accessToken = ACCESS_TOKEN_PREFIX + randomText(SECRET_LENGTH);
  await sql`
    INSERT INTO access_tokens (id, organization_id, hash)
    VALUES (${id}, ${organizationId}, ${await sha256Hex(accessToken)})`;
  return { id, accessToken };
}

export async function listAccessTokens(sql: Database, organizationId: string): Promise<Credential[]> {
  return sql<Credential[]>`
    SELECT id, created_at AS "createdAt", expires_at AS "expiresAt" FROM access_tokens
    WHERE organization_id = ${organizationId} AND (expires_at IS NULL OR expires_at > now())
    ORDER BY created_at DESC`;
}

export async function revokeAccessToken(sql: Database, organizationId: string, id: string): Promise<boolean> {
  const { count } = await sql`
    UPDATE access_tokens SET expires_at = least(expires_at, now())
    WHERE organization_id = ${organizationId} AND id = ${id}`;
  return count > 0;
}
