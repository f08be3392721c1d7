/** Reads that do not wait. */
import { isCommand, type StreamRecord } from "../../shared/stream-record.ts";
import { recordsOf } from "./block.ts";
import type { StreamStore } from "./store.ts";
import type { Page, Peek } from "./types.ts";

const PAGE_BYTES = 1024 * 1024;

export function readPage(store: StreamStore, fromSeq: number): Page {
  const records = store.read(fromSeq, Infinity, PAGE_BYTES).flatMap(recordsOf);
  const last = records.at(-1);
  const nextSeq = last ? last.seq + 1 : Math.max(fromSeq, store.state.firstSeq);
  return { records, nextSeq, tailSeq: store.nextSeq };
}

export function peekLast(store: StreamStore): Peek {
  const { nextSeq, state } = store;
  for (let block = store.blockOf(nextSeq - 1); block; block = store.blockOf(block.firstSeq - 1)) {
    const last = recordsOf(block).findLast((record) => record.seq >= state.firstSeq && !isCommand(record));
    if (last) return { last, nextSeq };
  }
  return { nextSeq };
}

/** The first kept record from `fromSeq` that is neither a command nor a control record. */
export function firstDataRecord(store: StreamStore, fromSeq: number): StreamRecord | undefined {
  const firstSeq = Math.max(fromSeq, store.state.firstSeq);
  for (
    let block = store.blockOf(firstSeq);
    block;
    block = store.blockOf(block.firstSeq + block.entries.length)
  ) {
    const found = recordsOf(block).find(
      (record) => record.seq >= firstSeq && record.body !== "" && !isCommand(record),
    );
    if (found) return found;
  }
  return undefined;
}
