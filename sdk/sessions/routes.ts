/** The paths of a session's routes, and the reading of its streams, for agents and browsers alike. */
import type { Direction } from "../../shared/session.ts";
import { type ReadRecord, type ReadRecordsOptions, readRecords } from "../streams/reader.ts";

export function sessionPath(session: string): string {
  return `/api/v1/sessions/${encodeURIComponent(session)}`;
}

export function sessionStreamPath(session: string, direction: Direction, channel?: string): string {
  const base = `/realtime/v1/sessions/${encodeURIComponent(session)}`;
  return channel === undefined ? `${base}/${direction}` : `${base}/channels/${channel}/${direction}`;
}

/** The route that gives a stream's records without waiting for more. */
export function recordsPath(streamPath: string, afterSeq: number | undefined): string {
  return `${streamPath}/records${afterSeq === undefined || afterSeq < 0 ? "" : `?afterEventId=${afterSeq}`}`;
}

export interface FollowOptions extends Omit<ReadRecordsOptions, "lastEventId" | "from"> {
  afterSeq?: number | undefined;
  /** Idle timeouts in a row after which to stop. By default it never does. */
  maxSilentReads?: number;
}

/** Reads on through idle timeouts, since a session's streams fall silent between turns. */
export async function* followRecords({
  afterSeq,
  maxSilentReads = Infinity,
  ...options
}: FollowOptions): AsyncGenerator<ReadRecord, void> {
  let lastEventId = afterSeq !== undefined && afterSeq >= 0 ? afterSeq : undefined;
  for (let silentReads = 0; silentReads < maxSilentReads; silentReads++) {
    const records = readRecords({ ...options, lastEventId });
    try {
      let next = await records.next();
      for (; !next.done; next = await records.next()) {
        lastEventId = next.value.seq;
        silentReads = 0;
        yield next.value;
      }
      if (next.value !== "idle") return;
    } finally {
      await records.return("aborted");
    }
  }
}
