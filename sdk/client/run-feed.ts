import { sleep } from "../../shared/backoff.ts";
import { type Packet, STORED_TYPE } from "../../shared/packets.ts";
import { fieldsOfRow, type RunRow, type ShapeMessage, type SkippableColumn } from "../../shared/run-row.ts";
import type { ClientOptions } from "../core/client-options.ts";
import { ApiError, type RequestOptions, request, retryWaitMs } from "../core/http.ts";
import { fromPacket, transferPacket } from "../core/packets.ts";
import { idSegment, withQuery } from "./call.ts";
import type { RealtimeRun } from "./run-types.ts";

export type FeedSubject = (
  | { runId: string }
  | { batchId: string }
  | { tags: string[]; createdAt?: string }
) & {
  skipColumns?: SkippableColumn[];
};

/** How far a feed has been read. Following again with the same position carries on from there. */
export interface FeedPosition {
  handle?: string;
  offset?: string;
}

function feedPath(subject: FeedSubject, { handle, offset }: FeedPosition): string {
  const query = { skipColumns: subject.skipColumns, handle, offset: offset ?? -1, live: handle && true };
  if ("runId" in subject) return withQuery(`/realtime/v1/runs/${idSegment(subject.runId)}`, query);
  if ("batchId" in subject) return withQuery(`/realtime/v1/batches/${idSegment(subject.batchId)}`, query);
  return withQuery("/realtime/v1/runs", { ...query, tags: subject.tags, createdAt: subject.createdAt });
}

/** One run triggered with a malformed payload must not end a subscription to many. */
function valueOrText(packet: Packet): unknown {
  try {
    return fromPacket(packet);
  } catch {
    return packet.data;
  }
}

/** Reads payloads and outputs, downloading each large one once for as long as its run may change. */
class PacketReader {
  readonly #downloads = new Map<string, { path: string; value: unknown }>();

  async runOf(row: RunRow, options: RequestOptions): Promise<RealtimeRun> {
    const run = {
      ...fieldsOfRow(row),
      payload: await this.#read(row, "payload", options),
      output: await this.#read(row, "output", options),
    };
    if (run.isCompleted)
      for (const field of ["payload", "output"]) this.#downloads.delete(`${row.id}/${field}`);
    return run;
  }

  async #read(row: RunRow, field: "payload" | "output", options: RequestOptions): Promise<unknown> {
    const data = row[field];
    const type = row[`${field}Type`];
    if (data == null || !type) return undefined;
    if (type !== STORED_TYPE) return valueOrText({ data, type });
    const known = this.#downloads.get(`${row.id}/${field}`);
    if (known?.path === data) return known.value;
    const link = await request<{ presignedUrl: string }>(
      "GET",
      `/api/v1/runs/${row.id}/packets/${field}`,
      options,
    );
    const value = valueOrText(await transferPacket(link.data.presignedUrl));
    this.#downloads.set(`${row.id}/${field}`, { path: data, value });
    return value;
  }
}

/**
 * Yields the runs that have changed, a page at a time, until it is aborted or refused. Outages are
 * retried for as long as they last.
 */
export async function* followRuns(
  subject: FeedSubject,
  client: ClientOptions,
  signal: AbortSignal,
  position: FeedPosition = {},
): AsyncGenerator<RealtimeRun[], never> {
  const options = { clientConfig: { ...client }, signal, retry: { maxAttempts: 1 } };
  const packets = new PacketReader();
  let failures = 0;
  let isTokenNew = false;
  for (;;) {
    const runs: RealtimeRun[] = [];
    try {
      const { data, headers } = await request<ShapeMessage[]>("GET", feedPath(subject, position), options);
      for (const message of data)
        if ("value" in message) runs.push(await packets.runOf(message.value, options));
      signal.throwIfAborted();
      position.handle = headers.get("electric-handle") ?? undefined;
      position.offset = headers.get("electric-offset") ?? undefined;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      if (error.status === 401 && client.refreshAccessToken && !isTokenNew) {
        options.clientConfig.accessToken = await client.refreshAccessToken();
        isTokenNew = true;
        continue;
      }
      if (!error.retryable) throw error;
      // 409 says that the server no longer knows this position.
      if (error.status === 409) position.handle = position.offset = undefined;
      await sleep(retryWaitMs(error, ++failures), signal);
      continue;
    }
    failures = 0;
    isTokenNew = false;
    if (runs.length > 0) yield runs;
  }
}
