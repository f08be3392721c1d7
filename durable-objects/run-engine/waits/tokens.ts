import type { WaitingRuns } from "../../../shared/dashboard.ts";
import { parseTime } from "../../../shared/durations.ts";
import { notFound } from "../../../shared/failure.ts";
import { newId } from "../../../shared/ids.ts";
import {
  COMPLETED_TOKEN_TTL_MS,
  DEFAULT_TOKEN_TIMEOUT_MS,
  MAX_WAITING_RUNS_SHOWN,
  TIDY_INTERVAL_MS,
} from "../../../shared/limits.ts";
import { jsonPacket, type Packet } from "../../../shared/packets.ts";
import type { RequestIdentity } from "../../../shared/trigger.ts";
import type { Token } from "../../../shared/waitpoints.ts";
import { checkTagCount } from "../runs/create.ts";
import { idempotencyExpiry } from "../runs/idempotency.ts";
import { once } from "../runs/once.ts";
import type { Transaction } from "../transaction.ts";
import { blockOn, openTargets } from "./blocking.ts";
import { TOKENS } from "./records.ts";
import { SETTLE_TIMER, settleWaiters } from "./settle.ts";

/** Fires at a token's timeout, and again when it is to leave the object. */
export const TOKEN_TIMER = "token";

export interface TokenRequest {
  /** A duration or a date. */
  timeout?: string;
  tags?: string[];
  idempotencyKey?: string;
  idempotencyKeyTTL?: string;
  identity?: RequestIdentity;
}

type Opened = { id: string; isCached: boolean };

function openToken(tx: Transaction, kind: Token["kind"], request: TokenRequest): Opened {
  const { timeout, tags = [], idempotencyKey } = request;
  const known = idempotencyKey ? tx.expiringValues.get<string>(["token", kind, idempotencyKey]) : undefined;
  if (known) return { id: known, isCached: true };
  checkTagCount(tags);
  const token: Token = {
    id: newId("waitpoint", tx.now, tx.random),
    revision: 0,
    kind,
    status: "WAITING",
    createdAt: tx.now,
    timeoutAt: timeout === undefined ? undefined : parseTime(timeout, tx.now),
    tags,
  };
  if (idempotencyKey) {
    token.idempotencyKey = idempotencyKey;
    token.idempotencyKeyExpiresAt = idempotencyExpiry(tx, request.idempotencyKeyTTL);
    tx.expiringValues.set(["token", kind, idempotencyKey], token.id, token.idempotencyKeyExpiresAt);
  }
  tx.documents(TOKENS).save(token);
  tx.timers.set(TOKEN_TIMER, token.id, token.timeoutAt ?? tx.now + DEFAULT_TOKEN_TIMEOUT_MS);
  return { id: token.id, isCached: false };
}

export function createToken(tx: Transaction, request: TokenRequest): Opened {
  return once(tx, "token", request.identity, () => openToken(tx, "MANUAL", request)).value;
}

export function getToken(tx: Transaction, { tokenId }: { tokenId: string }): Token | undefined {
  return tx.documents(TOKENS).get(tokenId);
}

/** The first of the child runs, batches and tokens that a run is waiting for. */
export function getOpenWaits(
  tx: Transaction,
  { runId, limit }: { runId: string; limit: number },
): { target: string; token?: Token }[] {
  const run = tx.runs.find(runId);
  return run
    ? openTargets(tx, run, limit).map((target) => ({ target, token: getToken(tx, { tokenId: target }) }))
    : [];
}

export function getWaitingRuns(tx: Transaction, { tokenIds }: { tokenIds: string[] }): WaitingRuns {
  const query = "SELECT run FROM run_waits WHERE target = ? AND (result IS NULL) = 1 LIMIT ?";
  return tokenIds.map((tokenId) => {
    const waits = tx.sql.all<{ run: number }>(query, tokenId, MAX_WAITING_RUNS_SHOWN + 1);
    const runIds = waits
      .slice(0, MAX_WAITING_RUNS_SHOWN)
      .flatMap(({ run }) => tx.runs.byNumber(run) ?? [])
      .filter((run) => run.completedAt === undefined)
      .map(({ id }) => id);
    return { tokenId, runIds, hasMore: waits.length > MAX_WAITING_RUNS_SHOWN };
  });
}

function close(tx: Transaction, token: Token, status: Token["status"], output?: Packet): void {
  Object.assign(token, { status, output, completedAt: tx.now });
  tx.documents(TOKENS).save(token);
  settleWaiters(tx, token.id);
  // A run may begin to wait on a token long after it was completed.
  const stayMs = token.kind === "MANUAL" ? COMPLETED_TOKEN_TTL_MS : tx.settings.FINISHED_RUN_WINDOW;
  tx.timers.set(TOKEN_TIMER, token.id, Math.max(tx.now + stayMs, token.idempotencyKeyExpiresAt ?? 0));
}

/** A token that is no longer waiting stays as it is. Tells whether this call completed it. */
export function completeToken(
  tx: Transaction,
  { tokenId, output }: { tokenId: string; output?: Packet },
): boolean {
  const token = getToken(tx, { tokenId });
  if (token?.kind !== "MANUAL") throw notFound("Waitpoint token");
  if (token.status !== "WAITING") return false;
  close(tx, token, "COMPLETED", output);
  return true;
}

export function meetTokenTimer(tx: Transaction, tokenId: string): void {
  const token = getToken(tx, { tokenId });
  if (!token) return;
  if (token.status !== "WAITING") {
    if (tx.isFlushed(token) && !tx.timers.has(SETTLE_TIMER, tokenId))
      return tx.documents(TOKENS).delete(tokenId);
    return tx.timers.set(TOKEN_TIMER, tokenId, tx.now + TIDY_INTERVAL_MS);
  }
  if (token.kind === "DATETIME") return close(tx, token, "COMPLETED");
  const message = `Waitpoint timed out at ${new Date(token.timeoutAt ?? tx.now).toISOString()}`;
  close(tx, token, "TIMED_OUT", jsonPacket({ code: "TRIGGER_WAITPOINT_TIMEOUT", message }));
}

export function waitForToken(
  tx: Transaction,
  { runId, tokenId, identity }: { runId: string; tokenId: string; identity?: RequestIdentity },
): void {
  const { seen } = once(tx, `wait/${runId}`, identity, () => true);
  if (seen !== "retry") blockOn(tx, tx.runs.require(runId), tokenId, identity);
}

/** `date` is an ISO date. */
export function waitUntil(
  tx: Transaction,
  { runId, date, ...request }: Omit<TokenRequest, "timeout" | "tags"> & { runId: string; date: string },
): { id: string } {
  const open = (): Opened => openToken(tx, "DATETIME", { ...request, timeout: date });
  const { value, seen } = once(tx, `wait-until/${runId}`, request.identity, open);
  if (seen !== "retry") blockOn(tx, tx.runs.require(runId), value.id, request.identity);
  return { id: value.id };
}
