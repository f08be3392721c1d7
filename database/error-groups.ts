/** Reads `run_failures` by group. */
import type { ErrorGroupItem } from "../shared/api-objects.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../shared/durations.ts";
import { MAX_ERROR_GROUP_TASKS, MAX_ERROR_TREND_BUCKETS } from "../shared/limits.ts";
import type { Database } from "./connect.ts";
import { type FailureFilter, matchingFailures, requireGroupedFailures } from "./failures.ts";
import type { Condition } from "./pages.ts";

const ROUND_BUCKETS_MS = [SECOND, 15 * SECOND, MINUTE, 5 * MINUTE, 30 * MINUTE, 3 * HOUR, 12 * HOUR];

/** Buckets of a round length that cover the time. Aligning the first can take one more, and so can the last. */
function bucketsOver(from: number, to: number): { fromMs: number; bucketMs: number; buckets: number } {
  const leastMs = (to - from) / (MAX_ERROR_TREND_BUCKETS - 2);
  const bucketMs = ROUND_BUCKETS_MS.find((ms) => ms >= leastMs) ?? Math.ceil(leastMs / DAY) * DAY;
  const fromMs = Math.floor(from / bucketMs) * bucketMs;
  return { fromMs, bucketMs, buckets: Math.max(0, Math.floor((to - fromMs) / bucketMs)) + 1 };
}

interface Sightings {
  id: string;
  type: string;
  pattern: string;
  firstAt: Date;
  firstVersion: string | null;
  lastAt: Date;
  lastVersion: string | null;
}

function selectSightings(sql: Database, environmentId: string, ids: string[]): Promise<Sightings[]> {
  const end = (order: Condition): Condition => sql`
    SELECT type, pattern, failed_at, version FROM run_failures
    WHERE environment_id = ${environmentId} AND group_id = wanted.id COLLATE "C"
    ORDER BY failed_at ${order} LIMIT 1`;
  return sql<Sightings[]>`
    SELECT wanted.id, first.type, first.pattern, first.failed_at AS "firstAt", first.version AS "firstVersion",
      last.failed_at AS "lastAt", last.version AS "lastVersion"
    FROM json_array_elements_text(${JSON.stringify(ids)}::text::json) WITH ORDINALITY AS wanted (id, place),
      LATERAL (${end(sql`ASC`)}) AS first, LATERAL (${end(sql`DESC`)}) AS last
    ORDER BY place`;
}

async function describeGroups(
  sql: Database,
  environmentId: string,
  filter: FailureFilter,
  ids: string[],
): Promise<ErrorGroupItem[]> {
  const groups = await selectSightings(sql, environmentId, ids);
  if (groups.length === 0) return [];
  const { from = Math.min(...groups.map(({ firstAt }) => firstAt.getTime())), to = Infinity } =
    filter.finished ?? {};
  const { fromMs, bucketMs, buckets } = bucketsOver(from, Math.min(to, Date.now()));
  // A row counts either a bucket or a task. The engine's clock may be ahead, so the last bucket has no end.
  const rows = await sql<{ id: string; bucket: number | null; task: string | null; count: number }[]>`
    SELECT id, bucket, task, count(*)::int AS count
    FROM (
      SELECT group_id AS id, task, greatest(0, least(${buckets - 1}::int,
        floor((date_part('epoch', failed_at) * 1000 - ${fromMs}::float8) / ${bucketMs}::float8)))::int AS bucket
      FROM run_failures WHERE ${matchingFailures(sql, environmentId, filter)} AND group_id IN ${sql(ids)}
    ) AS failures
    GROUP BY GROUPING SETS ((id, bucket), (id, task)) ORDER BY count DESC, task`;
  const rowsByGroup = Map.groupBy(rows, ({ id }) => id);
  return groups.map(({ id, type, pattern, firstAt, firstVersion, lastAt, lastVersion }) => {
    const own = rowsByGroup.get(id) ?? [];
    const counts = Array.from({ length: buckets }, () => 0);
    for (const { bucket, count } of own) if (bucket !== null) counts[bucket] = count;
    return {
      id,
      type,
      pattern,
      count: counts.reduce((sum, count) => sum + count, 0),
      taskIdentifiers: own.flatMap(({ task }) => task ?? []).slice(0, MAX_ERROR_GROUP_TASKS),
      trend: { fromMs, bucketMs, counts },
      firstSeenAt: firstAt,
      firstVersion: firstVersion ?? undefined,
      lastSeenAt: lastAt,
      lastVersion: lastVersion ?? undefined,
    };
  });
}

/** The groups with the most matching failures first. */
export async function listErrorGroups(
  sql: Database,
  environmentId: string,
  filter: FailureFilter,
  { offset, count }: { offset: number; count: number },
): Promise<{ groups: ErrorGroupItem[]; total: number }> {
  await requireGroupedFailures(sql, environmentId);
  const [{ ids, total }] = await sql<[{ ids: string[]; total: number }]>`
    WITH groups AS (
      SELECT group_id, count(*) FROM run_failures WHERE ${matchingFailures(sql, environmentId, filter)} GROUP BY 1
    )
    SELECT (SELECT count(*)::int FROM groups) AS total,
      to_json(ARRAY(SELECT group_id FROM groups ORDER BY count DESC, group_id LIMIT ${count} OFFSET ${offset})) AS ids`;
  return { groups: await describeGroups(sql, environmentId, filter, ids), total };
}

export async function selectErrorGroup(
  sql: Database,
  environmentId: string,
  filter: FailureFilter,
  id: string,
): Promise<ErrorGroupItem | undefined> {
  await requireGroupedFailures(sql, environmentId);
  return (await describeGroups(sql, environmentId, filter, [id]))[0];
}
