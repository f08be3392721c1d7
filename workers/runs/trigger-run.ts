import { engineFor } from "../../durable-objects/run-engine/client.ts";
import type { Triggered } from "../../durable-objects/run-engine/runs/create.ts";
import { offloadPacket } from "../../durable-objects/support/packet-store.ts";
import type { TriggerRequest } from "../../shared/trigger.ts";
import type { Caller } from "../auth/authenticate.ts";
import { callerIdentity, oneTimeTokenOf } from "../auth/trigger-access.ts";
import type { AppContext } from "../http/context.ts";

const TRACEPARENT = /^[0-9a-f]{2}-[0-9a-f]{32}-[0-9a-f]{16}-[0-9a-f]{2}$/;

export function traceparentOf(c: AppContext): string | undefined {
  return TRACEPARENT.exec(c.req.header("traceparent") ?? "")?.[0];
}

/** The payload may be of any size that the request allowed. */
export async function triggerRun(
  c: AppContext,
  caller: Caller,
  request: TriggerRequest,
  replayOf?: string,
): Promise<Triggered> {
  const { environment } = caller;
  const identity = callerIdentity(c, caller);
  return engineFor(c.env, environment).trigger({
    request: { ...request, payload: await offloadPacket(c.env.STORAGE, environment.id, request.payload) },
    identity,
    oneTimeToken: await oneTimeTokenOf(caller),
    traceparent: traceparentOf(c),
    replayOf,
  });
}
