import type { UIMessageChunk } from "ai";
import {
  ACCESS_TOKEN_HEADER,
  CLOSED_HEADER,
  CLOSED_REASON_HEADER,
  controlOf,
  headerOf,
  inputSeqOf,
  isObject,
  SESSION_CLOSED,
  STORE_CHUNK_TYPE,
  TURN_COMPLETE,
} from "../../shared/chat-protocol.ts";
import type { ReadRecord } from "../streams/reader.ts";
import type { ChatClient } from "./chat-client.ts";
import { addsToParts, canResetStep } from "./reset-step.ts";
import { TurnFilter, type TurnFilterOptions } from "./turn-filter.ts";
import type { TriggerChatHeadersInput } from "./types.ts";

export interface AnswerRead extends TurnFilterOptions {
  afterSeq: number | undefined;
  signal: AbortSignal | undefined;
  headers: TriggerChatHeadersInput | undefined;
}

/** Learns what a control record says of the chat, whichever turn it belongs to. */
function observeControl(client: ChatClient, record: ReadRecord, answeredSeq: number): void {
  const { state } = client;
  const control = controlOf(record);
  if (control !== TURN_COMPLETE && control !== SESSION_CLOSED) return;
  if (control === TURN_COMPLETE) state.completeTurn(record.seq, answeredSeq);
  if (control === SESSION_CLOSED || headerOf(record, CLOSED_HEADER) === "true") {
    state.closed = { reason: headerOf(record, CLOSED_REASON_HEADER) };
  }
  state.token = headerOf(record, ACCESS_TOKEN_HEADER) ?? state.token;
  client.publishState();
}

const RESTARTED = "The agent had to restart its answer: load the chat's messages again";

async function* chunksOf(
  client: ChatClient,
  read: AnswerRead,
  signal: AbortSignal,
): AsyncGenerator<UIMessageChunk, void> {
  const filter = new TurnFilter(read);
  let lastSeq = read.afterSeq ?? -1;
  let isSettled = false;
  let failure: UIMessageChunk | undefined;
  let hasStepParts = false;
  /** The page shows text that the agent has taken back, so more would only repeat it. */
  let isStale = false;
  // A read that knows its message must not peek: the agent may not have begun that turn yet.
  const onSettled = read.inputSeq === undefined ? () => (isSettled = true) : undefined;
  for await (const record of client.follow(read.afterSeq, signal, read.headers, onSettled)) {
    const verdict = filter.judge(record);
    observeControl(
      client,
      record,
      Math.max(inputSeqOf(record), verdict === "done" ? (read.inputSeq ?? -1) : -1),
    );
    // A gap of one record is a trim command. A longer gap just before our turn's end means that its chunks
    // were trimmed.
    if (verdict === "done" && read.inputSeq !== undefined && record.seq > lastSeq + 2) {
      throw new Error("The answer is no longer on the stream: load the chat's messages again");
    }
    lastSeq = record.seq;
    const chunk =
      isObject(record.data) && typeof record.data.type === "string"
        ? (record.data as UIMessageChunk)
        : undefined;
    if (chunk?.type === STORE_CHUNK_TYPE) {
      client.mirrorStore(chunk.data, record.seq);
    } else if (chunk?.type === "error") {
      // `useChat` stops reading at an error, so it waits here until we have seen the turn end.
      failure = chunk;
    } else if (chunk && verdict === "deliver") {
      if (chunk.type === "reset-step") isStale ||= hasStepParts && !(await canResetStep());
      else hasStepParts = chunk.type !== "start-step" && (hasStepParts || addsToParts(chunk));
      if (!isStale) yield chunk;
    }
    if (verdict === "done" || controlOf(record) === SESSION_CLOSED) {
      if (failure) yield failure;
      else if (isStale) throw new Error(RESTARTED);
      return;
    }
    if (controlOf(record) === TURN_COMPLETE) failure = undefined;
  }
  if (signal.aborted) return;
  if (!isSettled) throw new Error("The agent went silent before it had finished its answer");
  client.state.mayBeStreaming = false;
  client.publishState();
}

/** One message's answer, as `useChat` reads it. Each has its own connection, so none waits on another. */
export function readAnswer(
  client: ChatClient,
  read: AnswerRead,
  onEnd?: () => void,
): ReadableStream<UIMessageChunk> {
  const controller = new AbortController();
  const { reads } = client.state;
  const end = (): void => controller.abort();
  controller.signal.addEventListener("abort", () => {
    reads.delete(controller);
    read.signal?.removeEventListener("abort", end);
    onEnd?.();
  });
  reads.add(controller);
  read.signal?.addEventListener("abort", end);
  if (read.signal?.aborted) end();
  const chunks = chunksOf(client, read, controller.signal);
  return new ReadableStream({
    async pull(stream) {
      try {
        const next = await chunks.next();
        if (!next.done) return stream.enqueue(next.value);
        end();
        stream.close();
      } catch (error) {
        // After a cancel there is nobody to tell, and the stream refuses to be closed.
        if (controller.signal.aborted) return;
        end();
        const failure = client.report(read.includesEarlier ? "reconnect" : "streamSubscribe", error);
        // After fetch's TypeError `useChat` would resume on top of what it has, and so show our replay twice.
        throw failure instanceof TypeError ? new Error(failure.message, { cause: failure }) : failure;
      }
    },
    async cancel() {
      end();
      await chunks.return();
    },
  });
}
