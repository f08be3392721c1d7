import { type ReadRecord, type ReadRecordsOptions, readRecords } from "../streams/reader.ts";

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
