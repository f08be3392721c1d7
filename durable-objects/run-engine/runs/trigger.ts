import { Failure } from "../../../shared/failure.ts";
import type { RequestIdentity, TriggerRequest } from "../../../shared/trigger.ts";
import { isCalledByAlert, wasNamedToAlertTask } from "../alerts/loop-guard.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { blockOn } from "../waits/blocking.ts";
import { createRun, type RunOrigin, type Triggered } from "./create.ts";
import { type OneTimeToken, once, useOneTimeToken } from "./once.ts";

export interface TriggerInput extends Pick<RunOrigin, "replayOf" | "stepsFrom" | "traceparent"> {
  request: TriggerRequest;
  identity?: RequestIdentity;
  oneTimeToken?: OneTimeToken;
}

export function requireParent(tx: Transaction, id: string): EngineRun {
  const parent = tx.runs.find(id);
  if (!parent) throw new Failure(422, "The parent run is unknown, or finished too long ago");
  return parent;
}

export function trigger(
  tx: Transaction,
  { request, identity, oneTimeToken, ...origin }: TriggerInput,
): Triggered {
  const { parentRunId, resumeParentOnCompletion } = request.options ?? {};
  const resumesParent = parentRunId && resumeParentOnCompletion ? true : undefined;
  const { value, seen } = once(tx, `trigger/${request.task}`, identity, () => {
    if (oneTimeToken) useOneTimeToken(tx, oneTimeToken);
    const parent = parentRunId ? requireParent(tx, parentRunId) : undefined;
    const isFromAlert =
      !parent && (isCalledByAlert(tx, identity) || wasNamedToAlertTask(tx, origin.replayOf));
    return createRun(tx, request, { ...origin, parent, isFromAlert, resumesParent, isAlone: true });
  });
  if (parentRunId && resumesParent && seen !== "retry")
    blockOn(tx, requireParent(tx, parentRunId), value.id, identity);
  return value;
}
