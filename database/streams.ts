import { newId } from "../shared/ids.ts";
import type { ListedStream } from "../shared/listed-stream.ts";
import type { Database } from "./connect.ts";
import { isCreatedIn, type Period, type Range, type RecordPage, selectPage } from "./pages.ts";

export interface CreatedStream {
  name: string;
  /** Tells it from earlier and later streams of the same name. */
  id: string;
  contentType: string;
  createdAt: number;
}

/** A repeat changes nothing, and nor does late news of an earlier stream of the same name. */
export async function upsertStream(
  sql: Database,
  environmentId: string,
  { name, id: incarnation, contentType, createdAt }: CreatedStream,
): Promise<void> {
  const id = newId("stream", createdAt);
  const record: ListedStream = { id, name, contentType, createdAt: new Date(createdAt).toISOString() };
  await sql`
    INSERT INTO streams (environment_id, name, id, incarnation, created_at, record)
    VALUES (
      ${environmentId}, ${name}, ${id}, ${incarnation}, to_timestamp(${createdAt}::float8 / 1000),
      ${JSON.stringify(record)}::text::json
    )
    ON CONFLICT (environment_id, name) DO UPDATE SET
      id = excluded.id, incarnation = excluded.incarnation, created_at = excluded.created_at, record = excluded.record
    WHERE streams.incarnation <> excluded.incarnation AND streams.created_at <= excluded.created_at`;
}

/** The row may still be that of an earlier stream of the same name, which is gone too. */
export async function deleteStream(
  sql: Database,
  environmentId: string,
  { name, createdAt }: CreatedStream,
): Promise<void> {
  await sql`
    DELETE FROM streams
    WHERE environment_id = ${environmentId} AND name = ${name} AND created_at <= to_timestamp(${createdAt}::float8 / 1000)`;
}

export function listStreams(
  sql: Database,
  environmentId: string,
  filter: Period & { prefix?: string },
  range: Range,
): Promise<RecordPage<ListedStream>> {
  const hasPrefix = filter.prefix === undefined ? undefined : sql`starts_with(name, ${filter.prefix})`;
  return selectPage(sql, "streams", environmentId, [hasPrefix, ...isCreatedIn(sql, filter)], range);
}
