import { mediaTypeOf } from "../../shared/stream-offset.ts";
import type { StandaloneAppend, StandaloneState, Producer, Verdict } from "./standalone-types.ts";
import type { StreamState } from "./store.ts";

function judgeProducer({ epoch, seq }: Producer, last: Producer | undefined): Verdict | undefined {
  if (!last) return seq === 0 ? undefined : "gap";
  if (epoch < last.epoch) return "stale-epoch";
  if (epoch > last.epoch) return seq === 0 ? undefined : "epoch-not-at-start";
  if (seq <= last.seq) return "repeat";
  return seq === last.seq + 1 ? undefined : "gap";
}

/** What becomes of an append to a standalone stream. `last` is the last request accepted from its producer. */
export function judgeAppend(
  { contentType, pieces, producer, writerSeq }: StandaloneAppend,
  standalone: StandaloneState,
  { finishedAt, lastWriterSeq }: StreamState,
  last: Producer | undefined,
): Verdict {
  const objection = producer && judgeProducer(producer, last);
  if (finishedAt !== undefined) {
    if (objection === "repeat" || objection === "stale-epoch") return objection;
    return pieces.length === 0 && !producer ? "repeat" : "closed";
  }
  if (contentType !== undefined && mediaTypeOf(contentType) !== mediaTypeOf(standalone.contentType))
    return "other-type";
  if (objection) return objection;
  const isBehind = writerSeq !== undefined && lastWriterSeq !== undefined && writerSeq <= lastWriterSeq;
  return isBehind ? "stale-writer-seq" : "stored";
}
