import { isCommand, openEnvelope, type RecordHeaders, START_SEQ_HEADER } from "../../shared/stream-record.ts";
import { isWithdrawalNotice, rangesOfNotice, type SeqRange } from "../../shared/withdrawal.ts";
import type { ClientOptions } from "../core/client-options.ts";
import { resolveClient } from "../core/config.ts";
import { ApiError } from "../core/http.ts";
import { type ReadEnding, SseConnection, type SseRequest } from "./connection.ts";
import { Reconnection, type ReconnectionOptions } from "./reconnection.ts";

export interface ReadRecordsOptions extends SseRequest, ReconnectionOptions {
  /** With both an address and a credential here, no global configuration is needed. */
  clientConfig?: ClientOptions;
  /** Start after this record. */
  lastEventId?: string | number;
  /** Called for each connection that succeeds. */
  onResponse?: (response: Response) => void;
}

export interface ReadRecord<T = unknown> {
  seq: number;
  timestamp: number;
  /** Undefined in a control record. */
  data: T;
  id?: string;
  headers: RecordHeaders;
  /** Only in a run's output stream: this record is no chunk, but the notice that these are withdrawn. */
  withdrawn?: SeqRange[];
}

/** A stream's records, each once and in order, across any number of broken connections. */
export async function* readRecords<T = unknown>(
  options: ReadRecordsOptions,
): AsyncGenerator<ReadRecord<T>, ReadEnding> {
  const client = resolveClient(options.clientConfig);
  const { signal } = options;
  const reconnection = new Reconnection(client, options);
  const hasCursor = options.lastEventId !== undefined && options.lastEventId !== "";
  let cursor = hasCursor ? Number(options.lastEventId) : undefined;

  while (!signal?.aborted) {
    const connection = new SseConnection(options);
    let failure: ApiError | undefined;
    try {
      const response = await connection.open(client, cursor);
      reconnection.noteConnected();
      // A proxy may drop the header, and a read from `latest` must not then fall back to the beginning.
      const startSeq = response.headers.get(START_SEQ_HEADER);
      if (startSeq !== null) cursor ??= Number(startSeq) - 1;
      options.onResponse?.(response);
      for (let records = await connection.next(); records; records = await connection.next()) {
        reconnection.noteProgress();
        for (const record of records) {
          if (signal?.aborted) return "aborted";
          if (record.seq_num <= (cursor ?? -1)) continue;
          cursor = record.seq_num;
          if (isWithdrawalNotice(record)) {
            const withdrawn = rangesOfNotice(record);
            yield { seq: cursor, timestamp: record.timestamp, data: undefined as T, headers: [], withdrawn };
          }
          if (isCommand(record)) continue;
          const { data, id } = openEnvelope(record.body);
          yield {
            seq: cursor,
            timestamp: record.timestamp,
            data: data as T,
            id,
            headers: record.headers ?? [],
          };
        }
      }
      if (connection.ending) return connection.ending;
    } catch (error) {
      if (!(error instanceof ApiError)) throw error;
      failure = error;
    } finally {
      connection.close();
    }

    if (signal?.aborted) break;
    await reconnection.prepare(failure);
  }
  return "aborted";
}
