import { DAY, HOUR, MINUTE, SECOND } from "../../shared/durations.ts";
import { LONGEST_LOCAL_WAIT_MS } from "../../shared/limits.ts";
import { completeToken, createToken, listTokens, retrieveToken } from "../client/tokens.ts";
import { request } from "../core/http.ts";
import { loadPacket } from "../core/packets.ts";
import { type ActiveRun, requireActiveRun } from "../core/run-context.ts";
import { requireAttempt } from "./current-attempt.ts";
import { WaitpointTimeoutError } from "./errors.ts";
import { rejectingThrows, type Unwrappable, unwrappable } from "./results.ts";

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
function pause(
  run: ActiveRun,
  kind: string,
  date: Date,
  args: unknown,
  identity: WaitIdentity = {},
): Promise<void> {
  const { idempotencyKey, idempotencyKeyTTL } = identity;
  const lengthMs = Math.max(date.getTime() - Date.now(), 0);
  return run.call({ kind, label: "A wait", matching: "duration", lengthMs }, async (call) => {
    const { headers, target, hasEnded } = await call.identify([args, idempotencyKey]);
    if (target === undefined && (hasEnded || lengthMs <= LONGEST_LOCAL_WAIT_MS)) {
      return call.sleep(hasEnded ? 0 : date.getTime() - Date.now());
    }
    const begin = async (): Promise<string> => {
      const { data } = await request<{ waitpoint: { id: string } }>(
        "POST",
        `/engine/v1/runs/${run.id}/wait/duration`,
        { clientConfig: run.client, headers, json: { date, idempotencyKey, idempotencyKeyTTL } },
      );
      return data.waitpoint.id;
    };
    await call.waitFor({ type: "duration", date }, target ?? (await begin()));
  });
}

/** The pause before something is tried again. */
export function pauseFor(delayMs: number): Promise<void> {
  return pause(requireActiveRun("A retry's pause"), "retry", new Date(Date.now() + delayMs), undefined);
}

function waitFor(options: WaitPeriod & WaitIdentity): Promise<void> {
  return rejectingThrows(() => {
    const run = requireActiveRun("wait.for");
    const units = (Object.keys(UNIT_MS) as Unit[]).filter((unit) => options[unit] !== undefined);
    const durationMs = units.reduce((total, unit) => total + Number(options[unit]) * UNIT_MS[unit], 0);
    const date = new Date(Date.now() + durationMs);
    if (units.length === 0 || Number.isNaN(date.getTime())) {
      throw new TypeError(`wait.for needs a number of ${Object.keys(UNIT_MS).join(", ")}`);
    }
    return pause(run, "wait", date, durationMs, options);
  });
}

function until(options: { date: Date; throwIfInThePast?: boolean } & WaitIdentity): Promise<void> {
  return rejectingThrows(() => {
    const run = requireAttempt("wait.until");
    const date = new Date(options.date);
    if (Number.isNaN(date.getTime())) throw new TypeError("wait.until needs a valid date");
    // A continuation repeats a wait that is over by now, though it was not when the run first made it.
    const now = run.isContinuation ? run.ctx.run.startedAt : new Date();
    if (options.throwIfInThePast && date < now) throw new Error("Date is in the past");
    // As text that is not a time, since two dates are two waits even when both are near.
    return pause(run, "wait", date, date.getTime().toString(36), options);
  });
}

function tokenResult<Output>(id: string): Promise<TokenResult<Output>> {
  const run = requireActiveRun("wait.forToken");
  return run.call({ kind: "token-wait", label: "wait.forToken", matching: "identity" }, async (call) => {
    const { headers, target } = await call.identify(id);
    const path = `/engine/v1/runs/${run.id}/waitpoints/tokens/${encodeURIComponent(id)}/wait`;
    if (target === undefined) await request("POST", path, { clientConfig: run.client, headers });
    const [result] = await call.waitFor({ type: "token", token: id }, id);
    const value = result?.output && (await loadPacket(result.output));
    if (result?.ok) return { ok: true, output: value as Output };
    return {
      ok: false,
      error: new WaitpointTimeoutError((value as { message?: string } | undefined)?.message),
    };
  });
}

/** Waits until a token is completed or times out. */
export function awaitToken<Output = unknown>(
  token: string | { id: string },
): Unwrappable<TokenResult<Output>, Output> {
  const id = typeof token === "string" ? token : token.id;
  return unwrappable(
    rejectingThrows(() => tokenResult<Output>(id)),
    (result) => {
      if (!result.ok) throw result.error;
      return result.output;
    },
  );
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
