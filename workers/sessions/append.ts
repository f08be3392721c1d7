import {
  engineFor,
  type InputKind,
  sessionLog,
  type SessionStream,
} from "../../durable-objects/run-engine/client.ts";
import type { AppendOptions, AppendResult } from "../../durable-objects/stream-log/client.ts";
import {
  controlOf,
  expectsAnswer,
  inputSeqOf,
  parseChatInput,
  TURN_COMPLETE,
} from "../../shared/chat-protocol.ts";
import type { Environment } from "../../shared/environment.ts";
import { openEnvelope, type RecordContent } from "../../shared/stream-record.ts";
import type { Bindings } from "../bindings.ts";

export interface SessionAppend extends AppendOptions {
  records: RecordContent[];
  /**
   * A client needs an open session. A run's output may outlast the session while the run lives, and an
   * admitted writer was checked when it began.
   */
  sender: "client" | "run" | "admitted-writer";
}

export interface SessionAppendResult extends AppendResult {
  /** For `.in`: the place on `.out` up to which nothing can be an answer to these records. */
  settledSeq?: number;
}

function kindOf({ body }: RecordContent): InputKind {
  const input = parseChatInput(openEnvelope(body).data);
  if (input?.kind === "stop") return "stop";
  return input && expectsAnswer(input.payload) ? "message" : "other";
}

/**
 * Every write to a session's streams. It resolves only once the engine knows of any records that concern it.
 */
export async function appendToSession(
  env: Bindings,
  environment: Environment,
  stream: SessionStream,
  { records, sender, ...options }: SessionAppend,
): Promise<SessionAppendResult> {
  const engine = engineFor(env, environment);
  const ref = stream.key;
  const isMain = stream.channel === undefined;
  const kinds = isMain && stream.direction === "in" ? records.map(kindOf) : [];
  const kind = (["message", "other", "stop"] as const).find((candidate) => kinds.includes(candidate));
  const isRunOutput = sender === "run" && stream.direction === "out";
  if (sender !== "admitted-writer" || kind) await engine.admitSessionAppend({ ref, kind, isRunOutput });

  const result = await sessionLog(env, environment, stream).append(records, options);

  if (kind) {
    const seq = result.seqs[kinds.lastIndexOf(kind)] ?? 0;
    return { ...result, settledSeq: await engine.noteSessionInput({ ref, seq, kind }) };
  }
  const index = isMain ? records.findLastIndex((record) => controlOf(record) === TURN_COMPLETE) : -1;
  const turnComplete = records[index];
  if (turnComplete)
    await engine.noteSessionTurn({ ref, seq: result.seqs[index] ?? 0, inputSeq: inputSeqOf(turnComplete) });
  return result;
}
