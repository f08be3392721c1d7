import { useEffect, useState } from "preact/hooks";
import { GivenChunks } from "../../sdk/streams/given-chunks.ts";
import { type ReadRecord, readRecords } from "../../sdk/streams/reader.ts";
import { sleep } from "../../shared/backoff.ts";
import { messageOf } from "../../shared/failure.ts";
import { MAX_VIEWED_CHARACTERS, MAX_VIEWED_CHUNKS } from "../../shared/limits.ts";
import { type Chunk, ChunkBuffer } from "./chunk-buffer.ts";
import { client } from "./http.ts";
import type { RecordReader } from "./standalone-records.ts";

/** However fast chunks come, the page is redrawn only this often. */
const REDRAW_MS = 50;
/** A backlog is read in slices this long, between which the browser handles input and paints. */
const SLICE_MS = 20;

export interface StreamView {
  buffer: ChunkBuffer;
  state: "connecting" | "open" | "finished" | "failed";
  error?: string;
}

function emptyView(): StreamView {
  return {
    buffer: new ChunkBuffer({ chunks: MAX_VIEWED_CHUNKS, characters: MAX_VIEWED_CHARACTERS }),
    state: "connecting",
  };
}

function chunkOf({ seq, timestamp, data, headers }: ReadRecord): Chunk {
  // A control record has only headers.
  const value = data === undefined && headers.length > 0 ? Object.fromEntries(headers) : data;
  return { number: seq, timeMs: timestamp, value, characters: JSON.stringify(value)?.length ?? 0 };
}

/** Browsers allow six HTTP/1.1 connections to a server across all tabs, so a hidden tab gives its own up. */
function visibilityChange(signal: AbortSignal): AbortSignal {
  const changed = new AbortController();
  const either = AbortSignal.any([signal, changed.signal]);
  document.addEventListener("visibilitychange", () => changed.abort(), { signal: either });
  return either;
}

async function follow(
  read: RecordReader,
  path: string,
  signal: AbortSignal,
  onState: (state: "connecting" | "open") => void,
  onRecord: (record: ReadRecord) => void,
): Promise<void> {
  let lastEventId: number | undefined;
  let sliceStartedMs = performance.now();
  while (!signal.aborted) {
    const untilChange = visibilityChange(signal);
    if (document.hidden) {
      await new Promise((resolve) => untilChange.addEventListener("abort", resolve));
      continue;
    }
    const records = read({
      path,
      clientConfig: client,
      lastEventId,
      timeoutInSeconds: 600,
      signal: untilChange,
      onResponse: () => onState("open"),
      fetch: (url, init) => {
        onState("connecting");
        return fetch(url, init);
      },
    });
    let step = await records.next();
    for (; !step.done; step = await records.next()) {
      lastEventId = step.value.seq;
      onRecord(step.value);
      if (performance.now() - sliceStartedMs < SLICE_MS) continue;
      await sleep(0);
      sliceStartedMs = performance.now();
    }
    if (step.value === "finished") return;
  }
}

/** A stream from its first chunk on, live for as long as it is written. A new `keeps` reads it again. */
export function useStream(
  path: string,
  keeps?: (value: unknown) => boolean,
  openReader?: () => RecordReader,
): StreamView {
  const [view, setView] = useState(emptyView);
  useEffect(() => {
    const stop = new AbortController();
    const current = emptyView();
    setView({ ...current });
    const pending: Chunk[] = [];
    const given = new GivenChunks();
    let timer: number | undefined;
    const redraw = (): void => {
      timer = undefined;
      current.buffer.append(pending.splice(0));
      if (!stop.signal.aborted) setView({ ...current });
    };
    const update = (changes?: Partial<StreamView>): void => {
      Object.assign(current, changes);
      timer ??= window.setTimeout(redraw, REDRAW_MS);
    };
    const onRecord = (record: ReadRecord): void => {
      if (record.withdrawn) {
        const withdrawal = given.withdraw(record.withdrawn);
        if (!withdrawal) return;
        current.buffer.append(pending.splice(0));
        current.buffer.withdraw(withdrawal.ranges, withdrawal.positions.length);
      } else if (!keeps || keeps(record.data)) {
        given.add(record.seq);
        pending.push(chunkOf(record));
      }
      update();
    };
    follow(openReader?.() ?? readRecords, path, stop.signal, (state) => update({ state }), onRecord).then(
      () => update({ state: "finished" }),
      (error: unknown) => update({ state: "failed", error: messageOf(error) }),
    );
    return () => stop.abort();
  }, [path, keeps, openReader]);
  return view;
}
