import type { PendingQuery, Row } from "postgres";
import { MAX_PAGE_BYTES } from "../shared/limits.ts";
import type { Database } from "./connect.ts";

export type Condition = PendingQuery<Row[]>;

/** Ids sort by creation, so a page is a range of ids: up to `size` of them, going one way from `beyondId`. */
export interface Range {
  direction: "older" | "newer";
  beyondId?: string;
  size: number;
}

export interface RecordPage<T> {
  /** In the direction in which the list is being paged. */
  records: T[];
  hasMore: boolean;
}

/** Milliseconds since the epoch, both ends included. */
export interface Period {
  from?: number;
  to?: number;
}

export function isAnyOf(sql: Database, column: string, values: string[] | undefined): Condition | undefined {
  return values && sql`${sql(column)} IN ${sql(values)}`;
}

export function hasTags(sql: Database, tags: string[]): Condition {
  return sql`tags @> ${JSON.stringify(tags)}::text::jsonb`;
}

export function hasAnyTag(sql: Database, tags: string[] | undefined): Condition | undefined {
  return tags?.map((tag) => hasTags(sql, [tag])).reduce((any, one) => sql`(${any} OR ${one})`);
}

export function isIn(sql: Database, column: string, { from, to }: Period): (Condition | undefined)[] {
  return [
    // A start of 0 leaves nothing out, and without it an index alone can often answer.
    !from ? undefined : sql`${sql(column)} >= to_timestamp(${from}::float8 / 1000)`,
    to === undefined ? undefined : sql`${sql(column)} <= to_timestamp(${to}::float8 / 1000)`,
  ];
}

export function isCreatedIn(sql: Database, period: Period): (Condition | undefined)[] {
  return isIn(sql, "created_at", period);
}

/** For the rows of an environment that meet every condition. */
export function allOf(
  sql: Database,
  environmentId: string,
  conditions: (Condition | undefined)[],
): Condition {
  return conditions.reduce<Condition>(
    (all, one) => (one ? sql`${all} AND ${one}` : all),
    sql`environment_id = ${environmentId}`,
  );
}

/** The `record` of the rows that meet every condition, bounded in count and in bytes. */
export async function selectPage<T>(
  sql: Database,
  table: "runs" | "run_steps" | "waitpoint_tokens" | "sessions" | "streams",
  environmentId: string,
  conditions: (Condition | undefined)[],
  { direction, beyondId, size }: Range,
): Promise<RecordPage<T>> {
  const order = direction === "older" ? sql`DESC` : sql`ASC`;
  const beyond =
    beyondId === undefined
      ? undefined
      : direction === "older"
        ? sql`id < ${beyondId}`
        : sql`id > ${beyondId}`;
  const where = allOf(sql, environmentId, [...conditions, beyond]);
  // Rows past either bound come back as null, which shows that there are more.
  const rows = await sql<{ record: T | null }[]>`
    SELECT CASE
      WHEN row_number() OVER page <= ${size} AND sum(bytes) OVER page - bytes < ${MAX_PAGE_BYTES} THEN record
    END AS record
    FROM (
      SELECT id, record, octet_length(record::text) AS bytes FROM ${sql(table)}
      WHERE ${where} ORDER BY id ${order} LIMIT ${size + 1}
    ) AS found
    WINDOW page AS (ORDER BY id ${order})
    ORDER BY id ${order}`;
  const records = rows.flatMap(({ record }) => (record === null ? [] : [record]));
  return { records, hasMore: rows.length > records.length };
}
