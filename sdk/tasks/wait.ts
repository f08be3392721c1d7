import { sleep } from "../../shared/backoff.ts";
import { DAY, HOUR, MINUTE, SECOND } from "../../shared/durations.ts";
import { LONGEST_LOCAL_WAIT_MS } from "../../shared/limits.ts";
import { completeToken, createToken, listTokens, retrieveToken } from "../client/tokens.ts";
import { request } from "../core/http.ts";
import { loadPacket } from "../core/packets.ts";
import { requireActiveRun } from "../core/run-context.ts";
import { type CurrentAttempt, requireAttempt } from "./current-attempt.ts";
import { WaitpointTimeoutError } from "./errors.ts";
import { type Unwrappable, unwrappable } from "./results.ts";

const UNIT_MS = {
  seconds: SECOND,
  minutes: MINUTE,
  hours: HOUR,
  days: DAY,
  weeks: 7 * DAY,
  months: 30 * DAY,
  years: 365 * DAY,
};

type Unit = keyof typeof UNIT_MS;

interface WaitIdentity {
  /** A later attempt that waits with the same key continues this wait instead of starting another. */
  idempotencyKey?: string;
  idempotencyKeyTTL?: string;
}

export type WaitPeriod = { [U in Unit]: Record<U, number> }[Unit] & Partial<Record<Unit, number>>;
export type TokenResult<Output> = { ok: true; output: Output } | { ok: false; error: Error };

/** A short wait is a timer, which costs less than blocking the run and resuming it. */
export async function pauseUntil(
  run: CurrentAttempt,
  kind: string,
  date: Date,
  { idempotencyKey, idempotencyKeyTTL }: WaitIdentity = {},
): Promise<void> {
  // A short wait uses up a step name too. A long wait may be short when replayed, and the names of later
  // steps must not shift.
  const headers = run.stepHeader(kind);
  const remainingMs = date.getTime() - Date.now();
  if (remainingMs <= LONGEST_LOCAL_WAIT_MS) {
    await sleep(Math.max(remainingMs, 0));
    return run.whileOwned();
  }
  const { data } = await request<{ waitpoint: { id: string } }>(
    "POST",
    `/engine/v1/runs/${run.id}/wait/duration`,
    { clientConfig: run.client, headers, json: { date, idempotencyKey, idempotencyKeyTTL } },
  );
  await run.waitFor({ type: "duration", date }, data.waitpoint.id);
}

async function waitFor(options: WaitPeriod & WaitIdentity): Promise<void> {
  const run = requireAttempt("wait.for");
  const units = (Object.keys(UNIT_MS) as Unit[]).filter((unit) => options[unit] !== undefined);
  const durationMs = units.reduce((total, unit) => total + Number(options[unit]) * UNIT_MS[unit], 0);
  const date = new Date(Date.now() + durationMs);
  if (units.length === 0 || Number.isNaN(date.getTime())) {
    throw new TypeError(`wait.for needs a number of ${Object.keys(UNIT_MS).join(", ")}`);
  }
  return pauseUntil(run, "wait", date, options);
}

async function until(options: { date: Date; throwIfInThePast?: boolean } & WaitIdentity): Promise<void> {
  const run = requireAttempt("wait.until");
  const date = new Date(options.date);
  if (Number.isNaN(date.getTime())) throw new TypeError("wait.until needs a valid date");
  // A continuation repeats earlier waits, whose dates may have passed since the run first made them.
  const now = run.isContinuation ? run.ctx.run.startedAt : new Date();
  if (options.throwIfInThePast && date < now) throw new Error("Date is in the past");
  return pauseUntil(run, "wait", date, options);
}

async function tokenResult<Output>(id: string): Promise<TokenResult<Output>> {
  const run = requireActiveRun("wait.forToken");
  await request("POST", `/engine/v1/runs/${run.id}/waitpoints/tokens/${encodeURIComponent(id)}/wait`, {
    clientConfig: run.client,
    headers: run.stepHeader("token-wait"),
  });
  const [result] = await run.waitFor({ type: "token", token: id }, id);
  const value = result?.output && (await loadPacket(result.output));
  if (result?.ok) return { ok: true, output: value as Output };
  return {
    ok: false,
    error: new WaitpointTimeoutError((value as { message?: string } | undefined)?.message),
  };
}

/** Waits until a token is completed or times out. */
export function awaitToken<Output = unknown>(
  token: string | { id: string },
): Unwrappable<TokenResult<Output>, Output> {
  return unwrappable(tokenResult<Output>(typeof token === "string" ? token : token.id), (result) => {
    if (!result.ok) throw result.error;
    return result.output;
  });
}

export const wait = {
  for: waitFor,
  until,
  forToken: awaitToken,
  createToken,
  completeToken,
  retrieveToken,
  listTokens,
};
