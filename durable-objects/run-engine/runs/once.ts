import { Failure } from "../../../shared/failure.ts";
import { REQUEST_KEY_TTL_MS } from "../../../shared/limits.ts";
import type { RequestIdentity } from "../../../shared/trigger.ts";
import { type Once, onceForCall } from "../journal/entries.ts";
import { findRequest, rememberRequest } from "../store/request-keys.ts";
import type { Transaction } from "../transaction.ts";

/** Gives a repeated request the value that `create` made for the first. `kind` keeps routes apart. */
export function once<T>(
  tx: Transaction,
  kind: string,
  identity: RequestIdentity | undefined,
  create: () => T,
  keepMs: number = REQUEST_KEY_TTL_MS,
): Once<T> {
  if (identity?.step) return onceForCall(tx, identity.step, create);
  if (!identity?.requestKey) return { value: create() };
  const key = ["request", kind, identity.requestKey] as const;
  const name = JSON.stringify([kind, identity.requestKey]);
  const known = findRequest<T>(tx.sql, tx.now, name) ?? tx.expiringValues.get<T>(key);
  if (known !== undefined) return { value: known, seen: "retry" };
  const value = create();
  // A key that is kept briefly comes often, and would outstay its time by hours among the others.
  if (keepMs < REQUEST_KEY_TTL_MS) tx.expiringValues.set(key, value, tx.now + keepMs);
  else rememberRequest(tx.sql, name, value, tx.now + keepMs);
  return { value };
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
