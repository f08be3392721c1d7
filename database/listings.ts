import { MAX_COUNTED_RUNS } from "../shared/limits.ts";
import type { Run } from "../shared/run.ts";
import type { Token } from "../shared/waitpoints.ts";
import type { Database } from "./connect.ts";
import { matchingFailures, requireGroupedFailures } from "./failures.ts";
import {
  allOf,
  type Condition,
  hasAnyTag,
  hasTags,
  isAnyOf,
  isCreatedIn,
  isIn,
  type Period,
  type Range,
  type RecordPage,
  selectPage,
} from "./pages.ts";

/** Each list matches any of its values. */
export interface RunFilter extends Period {
  ids?: string[];
  bulkActionIds?: string[];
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
  errorGroupIds?: string[];
  /** Part of the error of a run that failed, in any case. */
  errorText?: string;
  finished?: Period;
  /** Last changed after the first revision, and no later than the second. */
  revisions?: [after: number, upTo: number];
}

/** The filter as conditions on the table `runs`. */
export async function runConditions(
  sql: Database,
  environmentId: string,
  filter: RunFilter,
): Promise<(Condition | undefined)[]> {
  const { allTags, isTest, revisions } = filter;
  const { errorGroupIds, errorText } = filter;
  const isByError = (errorGroupIds ?? errorText) !== undefined;
  if (isByError) await requireGroupedFailures(sql, environmentId);
  return [
    filter.ids && sql`id IN (SELECT json_array_elements_text(${JSON.stringify(filter.ids)}::text::json))`,
    filter.bulkActionIds &&
      sql`id IN (SELECT run_id FROM bulk_action_runs
        WHERE ${allOf(sql, environmentId, [isAnyOf(sql, "action_id", filter.bulkActionIds)])})`,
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
    ...isIn(sql, "completed_at", filter.finished ?? {}),
    filter.finished?.from === 0 ? sql`completed_at IS NOT NULL` : undefined,
    isByError
      ? sql`id IN (SELECT run_id FROM run_failures WHERE ${matchingFailures(sql, environmentId, { errorGroupIds, errorText })})`
      : undefined,
  ];
}

/**
 * A list walks the ids from the newest, and Postgres does not know that they rise with time, so it would read
 * every later run to reach a period in the past. A period with too many runs to probe gets no bounds.
 */
async function idBounds(sql: Database, environmentId: string, filter: RunFilter): Promise<Condition[]> {
  const { finished = {} } = filter;
  if (filter.to === undefined && finished.to === undefined) return [];
  const [column, period] = filter.to === undefined ? ["completed_at", finished] : ["created_at", filter];
  const [{ first, last, count }] = await sql<[{ first: string; last: string; count: number }]>`
    SELECT min(id) AS first, max(id) AS last, count(*)::int AS count FROM (
      SELECT id FROM runs WHERE ${allOf(sql, environmentId, isIn(sql, column, period))}
      ORDER BY ${sql(column)} LIMIT ${MAX_COUNTED_RUNS}
    ) AS probed`;
  if (count === 0) return [sql`false`];
  return count < MAX_COUNTED_RUNS ? [sql`id BETWEEN ${first} AND ${last}`] : [];
}

export async function listRuns(
  sql: Database,
  environmentId: string,
  filter: RunFilter,
  range: Range,
): Promise<RecordPage<Run>> {
  const conditions = await runConditions(sql, environmentId, filter);
  return selectPage(
    sql,
    "runs",
    environmentId,
    [...conditions, ...(await idBounds(sql, environmentId, filter))],
    range,
  );
}

/** Whether `run_failures` alone can tell which runs match, which saves looking each of them up. */
function isFailureFilter({ errorGroupIds, errorText, from, ...rest }: RunFilter): boolean {
  const { tasks: _tasks, versions: _versions, batchIds: _batchIds, finished: _finished, ...others } = rest;
  const isByError = (errorGroupIds ?? errorText) !== undefined;
  return isByError && !from && Object.values(others).every((value) => value === undefined);
}

/** Stops at `limit`, since counting reads every match. */
export async function countRuns(
  sql: Database,
  environmentId: string,
  filter: RunFilter,
  limit: number,
): Promise<number> {
  const isOfFailures = isFailureFilter(filter);
  if (isOfFailures) await requireGroupedFailures(sql, environmentId);
  const rows = isOfFailures
    ? sql`run_failures WHERE ${matchingFailures(sql, environmentId, filter)}`
    : sql`runs WHERE ${allOf(sql, environmentId, await runConditions(sql, environmentId, filter))}`;
  const [{ count }] = await sql<[{ count: number }]>`
    SELECT count(*)::int AS count FROM (SELECT FROM ${rows} LIMIT ${limit}) AS found`;
  return count;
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
