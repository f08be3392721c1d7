import { engineFor } from "../../durable-objects/run-engine/client.ts";
import { type SessionStream, sessionLog } from "../../durable-objects/run-engine/sessions/storage.ts";
import type { Bindings } from "../../durable-objects/support/bindings.ts";
import { controlOf, inputSeqOf, SESSION_CLOSED, TURN_COMPLETE } from "../../shared/chat-protocol.ts";
import type { Environment } from "../../shared/environment.ts";

/**
 * Where the stream ends, if no answer is on its way. The last record alone can mislead: a hook may write
 * after a turn, and a message may be waiting for its run. So the engine decides wherever it knows.
 */
export async function settledEnd(
  env: Bindings,
  environment: Environment,
  stream: SessionStream,
): Promise<number | undefined> {
  const isMainOutput = stream.direction === "out" && stream.channel === undefined;
  const owed = isMainOutput ? await engineFor(env, environment).getOwedInput({ ref: stream.key }) : undefined;
  const { last = {}, nextSeq } = await sessionLog(env, environment, stream).peek();
  const isSettled =
    (owed !== undefined && owed.seq === undefined) ||
    controlOf(last) === SESSION_CLOSED ||
    (controlOf(last) === TURN_COMPLETE && inputSeqOf(last) >= (owed?.seq ?? -Infinity));
  return isSettled ? nextSeq : undefined;
}
