/** The restrictions on a public token that triggers runs. */
import type { OneTimeToken } from "../../durable-objects/run-engine/client.ts";
import { LONGEST_DURATION_MS, SECOND } from "../../shared/durations.ts";
import { Failure } from "../../shared/failure.ts";
import { sha256Hex } from "../../shared/text.ts";
import type { RequestIdentity, TriggerOptions } from "../../shared/trigger.ts";
import { type AppContext, requestIdentity } from "../http/context.ts";
import { findRunOutline } from "../runs/find.ts";
import { type Caller, requireRunAccess } from "./authenticate.ts";

/** A token's request keys are its own, so that it cannot be handed the result of another's request. */
export function callerIdentity(c: AppContext, caller: Caller): RequestIdentity {
  const identity = requestIdentity(c);
  if (!caller.claims) return identity;
  const [, , signature] = caller.credential.split(".");
  return { requestKey: `${signature}/${identity.requestKey}` };
}

export async function oneTimeTokenOf({ claims, credential }: Caller): Promise<OneTimeToken | undefined> {
  if (!claims?.otu) return undefined;
  const expiresAt = Math.min(claims.exp * SECOND, Date.now() + LONGEST_DURATION_MS);
  return { hash: await sha256Hex(credential), expiresAt };
}

/** Refuses the options with which a token would reach beyond its own run. */
export async function requireOptionAccess(
  c: AppContext,
  caller: Caller,
  options: TriggerOptions,
): Promise<void> {
  if (!caller.claims) return;
  if (options.queue?.concurrencyLimit != null) {
    throw new Failure(403, "Setting a queue's concurrency limit needs a secret key", { code: "forbidden" });
  }
  if (options.parentRunId) {
    requireRunAccess(caller, "write", await findRunOutline(c, caller.environment, options.parentRunId));
  }
}
