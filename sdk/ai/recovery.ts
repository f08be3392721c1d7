/**
 * Works out, from the records on `.out`, how far a run got before it died.
 *
 * A turn that has its `turn-complete` only needs putting back in the history. An unfinished one goes on from
 * what clients have already been sent, so that they see nothing twice. A finished step that ran tools is kept.
 */
import type { UIMessageChunk } from "ai";
import {
  controlOf,
  inputSeqOf,
  isObject,
  STORE_CHUNK_TYPE,
  TURN_COMPLETE,
  TURN_START,
} from "../../shared/chat-protocol.ts";
import type { ListedRecord } from "../../shared/session.ts";
import { isTransient } from "./response-message.ts";

/** What `.out` holds that the snapshot may not. */
export type Leftovers = {
  /** The last `turn-complete`, and the message that it settled. */
  lastTurn?: { seq: number; inputSeq: number };
  /** The chunks already sent in answer to each message. */
  answers: Map<number, UIMessageChunk[]>;
  store?: { value: unknown };
};

export function readLeftovers(records: ListedRecord[]): Leftovers {
  const leftovers: Leftovers = { answers: new Map() };
  const { answers } = leftovers;
  let chunks: UIMessageChunk[] = [];
  let isLabelled = false;
  for (const record of records) {
    const control = controlOf(record);
    if (control === TURN_START) {
      chunks = answers.get(inputSeqOf(record)) ?? [];
      answers.set(inputSeqOf(record), chunks);
      isLabelled = true;
    } else if (control === TURN_COMPLETE) {
      // An official agent writes no `turn-start`, so only here do we learn what it was answering.
      if (!isLabelled) answers.set(inputSeqOf(record), chunks);
      leftovers.lastTurn = { seq: record.seqNum, inputSeq: inputSeqOf(record) };
      chunks = [];
      isLabelled = false;
    } else if (isObject(record.data) && typeof record.data.type === "string") {
      const chunk = record.data as UIMessageChunk;
      if (chunk.type === STORE_CHUNK_TYPE) leftovers.store = { value: chunk.data };
      else if (!isTransient(chunk)) chunks.push(chunk);
    }
  }
  return leftovers;
}

export type Resumption = {
  /** The earlier run had sent the whole answer, and only has to be committed. */
  isComplete: boolean;
  /** The client holds part of a model call, which is about to be made again. */
  mustResetStep: boolean;
  /** The hooks that open a turn have written their chunks, and `run` may have sent tools' results. */
  hasBegunRun: boolean;
};

/** Decides how to go on with an answer that an earlier run left unfinished. */
export function planResumption(chunks: UIMessageChunk[], continuesMessage: boolean): Resumption {
  const types = chunks.map(({ type }) => type);
  const stepStart = types.lastIndexOf("start-step");
  const hasBegunModelCall = stepStart !== -1;
  const lastStep = types.slice(Math.max(stepStart, types.lastIndexOf("reset-step")) + 1);
  const isComplete = types.some((type) => type === "finish" || type === "abort" || type === "error");
  // A step whose tools ran must not be repeated. Any other costs only a model call to do again.
  const mustKeepStep =
    lastStep.includes("finish-step") &&
    lastStep.some(isToolResult) &&
    !lastStep.includes("tool-approval-request");
  // Before this turn's first step, a reset would erase the last step of the message that it continues.
  const canReset = hasBegunModelCall || !continuesMessage;
  const mustResetStep = !isComplete && !mustKeepStep && canReset && lastStep.some((type) => type !== "start");
  // An approved tool runs ahead of the turn's first step.
  return { isComplete, mustResetStep, hasBegunRun: hasBegunModelCall || types.some(isToolResult) };
}

/** Whether the hooks that close a turn have already written their chunks. */
export function hasClosingParts(chunks: UIMessageChunk[]): boolean {
  const finish = chunks.findIndex(({ type }) => type === "finish");
  return finish !== -1 && finish < chunks.length - 1;
}

function isToolResult(type: UIMessageChunk["type"]): boolean {
  return type.startsWith("tool-output");
}
