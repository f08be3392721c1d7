import { Failure } from "../../../shared/failure.ts";
import { REQUEST_KEY_TTL_MS } from "../../../shared/limits.ts";
import type { RequestIdentity } from "../../../shared/trigger.ts";
import type { Transaction } from "../transaction.ts";
import { requireLiveAttempt } from "./fence.ts";

export interface Once<T> {
  value: T;
  /** `retry`: the very same call again. `replay`: a later attempt repeats a step of an earlier one. */
  seen?: "retry" | "replay";
}

function onceForStep<T>(
  tx: Transaction,
  step: NonNullable<RequestIdentity["step"]>,
  create: () => T,
): Once<T> {
  const run = requireLiveAttempt(tx, step);
  const row = tx.sql.first<{ attempt: number; value: string }>(
    "SELECT attempt, value FROM steps WHERE run = ? AND key = ?",
    run.number,
    step.key,
  );
  const value = row ? (JSON.parse(row.value) as T) : create();
  if (row?.attempt === step.attempt) return { value, seen: "retry" };
  tx.sql.run(
    "INSERT OR REPLACE INTO steps VALUES (?, ?, ?, ?)",
    run.number,
    step.key,
    step.attempt,
    JSON.stringify(value),
  );
  if (!run.state.hasWaits) {
    run.state.hasWaits = true;
    tx.runs.saveState(run);
  }
  return { value, seen: row && "replay" };
}

/** Gives a repeated request the value that `create` made for the first. `kind` keeps routes apart. */
export function once<T>(
  tx: Transaction,
  kind: string,
  identity: RequestIdentity | undefined,
  create: () => T,
  keepMs: number = REQUEST_KEY_TTL_MS,
): Once<T> {
  if (identity?.step) return onceForStep(tx, identity.step, create);
  if (!identity?.requestKey) return { value: create() };
  const key = ["request", kind, identity.requestKey] as const;
  const known = tx.expiringValues.get<T>(key);
  if (known !== undefined) return { value: known, seen: "retry" };
  const value = create();
  tx.expiringValues.set(key, value, tx.now + keepMs);
  return { value };
}

/** For a call that another object serves: gives the value that an earlier try of this step offered. */
export function recordStep(
  tx: Transaction,
  { step, value }: { step: NonNullable<RequestIdentity["step"]>; value: string },
): Once<string> {
  return onceForStep(tx, step, () => value);
}

export interface OneTimeToken {
  /** SHA-256 of the token. */
  hash: string;
  expiresAt: number;
}

/** Only a retry of the request that used the token may present it again. */
export function useOneTimeToken(tx: Transaction, token: OneTimeToken & { requestKey?: string }): void {
  const key = ["one-time", token.hash] as const;
  const usedBy = tx.expiringValues.get<string>(key);
  if (usedBy === undefined) return tx.expiringValues.set(key, token.requestKey ?? "", token.expiresAt);
  if (usedBy !== token.requestKey) throw new Failure(422, "This one-time token has already been used");
}
