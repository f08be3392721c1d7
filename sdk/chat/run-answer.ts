import type { UIMessageChunk } from "ai";
import { isObject } from "../../shared/chat-protocol.ts";
import { runs } from "../client/runs.ts";
import type { ClientOptions } from "../core/client-options.ts";
import { streamPath } from "../streams/paths.ts";
import { readRecords } from "../streams/reader.ts";
import { canResetStep } from "./reset-step.ts";
import type { RunTracker } from "./run-tracker.ts";
import { ShownAnswer } from "./shown-answer.ts";

export interface RunRead {
  tracker: RunTracker;
  clientConfig: ClientOptions;
  timeoutInSeconds: number | undefined;
  continuedId: string | undefined;
  signal: AbortSignal;
  onConnected(): void;
}

/** About ten seconds' worth. */
const CONNECT_ATTEMPTS = 9;

function chunkOf(data: unknown, streamKey: string): UIMessageChunk {
  if (isObject(data) && typeof data.type === "string") return data as UIMessageChunk;
  throw new Error(`The stream "${streamKey}" must hold UI message chunks, as from toUIMessageStream()`);
}

/** A run's answer from its first chunk, since a page that has reloaded holds none of it. It ends with the run. */
export async function* runAnswer(read: RunRead): AsyncGenerator<UIMessageChunk, void> {
  const { tracker, clientConfig, timeoutInSeconds, signal } = read;
  const { runId, streamKey } = tracker.state;
  const shown = new ShownAnswer(
    read.continuedId,
    (proposed) => (tracker.state.messageId ??= proposed || runId),
  );
  let isEmpty = true;
  const records = readRecords({
    path: streamPath(runId, streamKey),
    clientConfig,
    timeoutInSeconds,
    signal,
    maxConnectAttempts: CONNECT_ATTEMPTS,
    onResponse: () => read.onConnected(),
  });
  let next = await records.next();
  try {
    for (; !next.done; next = await records.next()) {
      const { seq, data, withdrawn } = next.value;
      isEmpty = false;
      tracker.advance(seq);
      yield* withdrawn
        ? shown.withdraw(withdrawn, await canResetStep())
        : shown.add(seq, chunkOf(data, streamKey));
    }
  } finally {
    await records.return("aborted");
  }
  if (next.value === "aborted") return;
  if (next.value === "idle") throw new Error(`The task sent nothing for ${timeoutInSeconds} seconds`);
  if (shown.failure?.chunk.type === "error") throw new Error(shown.failure.chunk.errorText);
  // The stream ends in the same way whether the run succeeded or not.
  const run = await runs.poll(runId, {}, { clientConfig, signal });
  if (!run.isSuccess) throw new Error(run.error?.message ?? `The run ended as ${run.status}`);
  if (isEmpty) throw new Error(`The task wrote nothing to the stream "${streamKey}"`);
}
