import type { Environment } from "../shared/environment.ts";
import type { Database } from "./connect.ts";

export interface EnvironmentRecord {
  environment: Environment;
  /** The keys in force, newest first. */
  keys: { sealedSecret: string; expiresAt?: number }[];
}

export type EnvironmentLookup = { id: string } | { keyHash: string } | { projectRef: string; slug: string };

export async function findEnvironment(
  sql: Database,
  lookup: EnvironmentLookup,
): Promise<EnvironmentRecord | undefined> {
  const condition =
    "id" in lookup
      ? sql`e.id = ${lookup.id}`
      : "keyHash" in lookup
        ? sql`e.id = (SELECT environment_id FROM secret_keys WHERE hash = ${lookup.keyHash})`
        : sql`p.ref = ${lookup.projectRef} AND e.slug = ${lookup.slug}`;
  const [record] = await sql<EnvironmentRecord[]>`
    SELECT
      json_strip_nulls(json_build_object(
        'id', e.id, 'slug', e.slug, 'type', e.type, 'locationHint', e.location_hint, 'limits', o.limits,
        'project', json_build_object('id', p.id, 'ref', p.ref, 'slug', p.slug, 'name', p.name),
        'organization', json_build_object('id', o.id, 'slug', o.slug, 'name', o.name)
      )) AS environment,
      (
        SELECT json_strip_nulls(coalesce(json_agg(json_build_object(
          'sealedSecret', k.sealed_secret, 'expiresAt', floor(extract(epoch FROM k.expires_at) * 1000)
        ) ORDER BY k.created_at DESC), '[]'))
        FROM secret_keys k
        WHERE k.environment_id = e.id AND (k.expires_at IS NULL OR k.expires_at > now())
      ) AS keys
    FROM environments e
    JOIN projects p ON p.id = e.project_id
    JOIN organizations o ON o.id = p.organization_id
    WHERE ${condition}`;
  return record;
}

export async function findTokenOrganization(sql: Database, tokenHash: string): Promise<string | undefined> {
  const [row] = await sql<{ organization_id: string }[]>`
    SELECT organization_id FROM access_tokens
    WHERE hash = ${tokenHash} AND (expires_at IS NULL OR expires_at > now())`;
  return row?.organization_id;
}

export async function listSealedVariables(
  sql: Database,
  environmentId: string,
): Promise<{ name: string; sealedValue: string; isSecret: boolean }[]> {
  return sql<{ name: string; sealedValue: string; isSecret: boolean }[]>`
    SELECT name, sealed_value AS "sealedValue", is_secret AS "isSecret" FROM environment_variables
    WHERE environment_id = ${environmentId} ORDER BY name`;
}
