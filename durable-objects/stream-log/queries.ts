/** Reads that do not wait. */
import { isCommand, type StreamRecord } from "../../shared/stream-record.ts";
import { recordsOf } from "./piece.ts";
import type { StreamStore } from "./store.ts";
import type { Page, Peek } from "./types.ts";

const PAGE_BYTES = 1024 * 1024;
const SEARCH_PAGE_BYTES = 4 * 1024;

export function readPage(store: StreamStore, fromSeq: number, maxBytes = PAGE_BYTES): Page {
  const records = store.read(fromSeq, Infinity, maxBytes).flatMap(recordsOf);
  const last = records.at(-1);
  const nextSeq = last ? last.seq + 1 : Math.max(fromSeq, store.state.firstSeq);
  return { records, nextSeq, tailSeq: store.nextSeq };
}

export function peekLast(store: StreamStore): Peek {
  const { nextSeq, state } = store;
  for (let seq = nextSeq; seq > state.firstSeq; ) {
    const records = store.blockBefore(seq).flatMap(recordsOf);
    const last = records.findLast((record) => record.seq >= state.firstSeq && !isCommand(record));
    if (last) return { last, nextSeq };
    seq = records[0]?.seq ?? 0;
  }
  return { nextSeq };
}

/** The first kept record from `fromSeq` that is neither a command nor a control record. */
export function firstDataRecord(store: StreamStore, fromSeq: number): StreamRecord | undefined {
  for (let seq = fromSeq; seq < store.nextSeq; ) {
    const { records, nextSeq } = readPage(store, seq, SEARCH_PAGE_BYTES);
    const found = records.find((record) => record.body !== "" && !isCommand(record));
    if (found) return found;
    seq = nextSeq;
  }
  return undefined;
}
