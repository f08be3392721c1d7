import type { Session, SessionStatus } from "../shared/session.ts";
import type { Database } from "./connect.ts";
import {
  hasAnyTag,
  isAnyOf,
  isCreatedIn,
  type Period,
  type Range,
  type RecordPage,
  selectPage,
} from "./pages.ts";

/** Each list matches any of its values. */
export interface SessionFilter extends Period {
  types?: string[];
  tasks?: string[];
  tags?: string[];
  statuses?: SessionStatus[];
  externalId?: string;
}

/** An older revision changes nothing. */
export async function upsertSessions(
  sql: Database,
  environmentId: string,
  sessions: Session[],
): Promise<void> {
  // The user's JSON travels only inside `record`, as text, since Postgres cannot unpack an escaped NUL.
  const rows = sessions.map((session) => ({
    ...session,
    triggerConfig: undefined,
    metadata: undefined,
    record: JSON.stringify(session),
  }));
  await sql`
    INSERT INTO sessions (
      environment_id, id, revision, external_id, type, task, tags, created_at, closed_at, expires_at, record
    )
    SELECT
      ${environmentId}, id, revision, "externalId", type, "taskIdentifier", tags, to_timestamp("createdAt" / 1000),
      to_timestamp("closedAt" / 1000), to_timestamp("expiresAt" / 1000), record::json
    FROM json_to_recordset(${JSON.stringify(rows)}::text::json) AS (
      id text, revision bigint, "externalId" text, type text, "taskIdentifier" text, tags jsonb,
      "createdAt" float8, "closedAt" float8, "expiresAt" float8, record text
    )
    ON CONFLICT (environment_id, id) DO UPDATE SET
      revision = excluded.revision, tags = excluded.tags, closed_at = excluded.closed_at,
      expires_at = excluded.expires_at, record = excluded.record
    WHERE sessions.revision < excluded.revision`;
}

export async function deleteSession(sql: Database, environmentId: string, id: string): Promise<void> {
  await sql`DELETE FROM sessions WHERE environment_id = ${environmentId} AND id = ${id}`;
}

export function listSessions(
  sql: Database,
  environmentId: string,
  filter: SessionFilter,
  range: Range,
): Promise<RecordPage<Session>> {
  const { statuses, externalId } = filter;
  const status = sql`CASE WHEN closed_at IS NOT NULL THEN 'CLOSED' WHEN expires_at <= now() THEN 'EXPIRED' ELSE 'ACTIVE' END`;
  const conditions = [
    isAnyOf(sql, "type", filter.types),
    isAnyOf(sql, "task", filter.tasks),
    hasAnyTag(sql, filter.tags),
    statuses && sql`${status} IN ${sql(statuses)}`,
    externalId === undefined ? undefined : sql`external_id = ${externalId}`,
    ...isCreatedIn(sql, filter),
  ];
  return selectPage(sql, "sessions", environmentId, conditions, range);
}
