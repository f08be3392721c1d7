import type { Run } from "../shared/run.ts";
import type { Token } from "../shared/waitpoints.ts";
import type { Database } from "./connect.ts";
import {
  hasAnyTag,
  hasTags,
  isAnyOf,
  isCreatedIn,
  type Period,
  type Range,
  type RecordPage,
  selectPage,
} from "./pages.ts";

/** Each list matches any of its values. */
export interface RunFilter extends Period {
  statuses?: string[];
  tasks?: string[];
  versions?: string[];
  queues?: string[];
  machines?: string[];
  batchIds?: string[];
  scheduleIds?: string[];
  parentIds?: string[];
  anyTag?: string[];
  allTags?: string[];
  isTest?: boolean;
  /** Last changed after the first revision, and no later than the second. */
  revisions?: [after: number, upTo: number];
}

export function listRuns(
  sql: Database,
  environmentId: string,
  filter: RunFilter,
  range: Range,
): Promise<RecordPage<Run>> {
  const { allTags, isTest, revisions } = filter;
  const conditions = [
    isAnyOf(sql, "status", filter.statuses),
    isAnyOf(sql, "task", filter.tasks),
    isAnyOf(sql, "version", filter.versions),
    isAnyOf(sql, "queue", filter.queues),
    isAnyOf(sql, "machine", filter.machines),
    isAnyOf(sql, "batch_id", filter.batchIds),
    isAnyOf(sql, "schedule_id", filter.scheduleIds),
    isAnyOf(sql, "parent_id", filter.parentIds),
    hasAnyTag(sql, filter.anyTag),
    allTags && hasTags(sql, allTags),
    isTest === undefined ? undefined : sql`is_test = ${isTest}`,
    revisions && sql`revision > ${revisions[0]} AND revision <= ${revisions[1]}`,
    ...isCreatedIn(sql, filter),
  ];
  return selectPage(sql, "runs", environmentId, conditions, range);
}

export interface TokenFilter extends Period {
  statuses?: string[];
  idempotencyKeys?: string[];
  anyTag?: string[];
}

export function listTokens(
  sql: Database,
  environmentId: string,
  filter: TokenFilter,
  range: Range,
): Promise<RecordPage<Token>> {
  const conditions = [
    isAnyOf(sql, "status", filter.statuses),
    isAnyOf(sql, "idempotency_key", filter.idempotencyKeys),
    hasAnyTag(sql, filter.anyTag),
    ...isCreatedIn(sql, filter),
  ];
  return selectPage(sql, "waitpoint_tokens", environmentId, conditions, range);
}

export async function selectToken(
  sql: Database,
  environmentId: string,
  id: string,
): Promise<Token | undefined> {
  const [row] = await sql<{ record: Token }[]>`
    SELECT record FROM waitpoint_tokens WHERE environment_id = ${environmentId} AND id = ${id}`;
  return row?.record;
}
