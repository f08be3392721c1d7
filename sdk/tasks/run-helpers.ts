import { sleep } from "../../shared/backoff.ts";
import { ApiError, type RequestOptions, request } from "../core/http.ts";
import { activeRun } from "../core/run-context.ts";
import { unsupported } from "../core/unsupported.ts";
import { currentAttempt, requireAttempt } from "./current-attempt.ts";

export const tags = {
  /** Adds tags to the current run. Passing the limit of 10 is logged, and does not fail the run. */
  async add(added: string | string[], requestOptions?: RequestOptions): Promise<void> {
    const run = requireAttempt("tags.add");
    try {
      await request("POST", `/api/v1/runs/${run.id}/tags`, { ...requestOptions, json: { tags: added } });
    } catch (error) {
      if (!(error instanceof ApiError) || error.status !== 422) throw error;
      run.log("error", error.message, { tags: added });
    }
  },
};

/** Holds the attempt's result back, for up to a minute, until the work has settled. */
export function waitUntil(work: Promise<unknown> | (() => Promise<unknown>)): void {
  const promise = typeof work === "function" ? work() : work;
  activeRun()?.waitUntil(promise);
}

/**
 * Ties a callback to the run and the step that are current here, whoever calls it later. A queue, pool or emitter
 * that runs share may otherwise call it as part of another run. Outside a run, the callback is returned as it is.
 *
 * @example
 * await limiter.schedule(bindToRun(() => streams.append("answer", "Hello")));
 */
export function bindToRun<Callback extends (...args: never[]) => unknown>(callback: Callback): Callback {
  return currentAttempt()?.bind(callback) ?? callback;
}

export const timeout = {
  /** A `maxDuration` that lifts the config's. */
  None: 2_147_483_647,
  get signal(): AbortSignal | undefined {
    return activeRun()?.signal;
  },
};

export const heartbeats = {
  /** Call this in a long computation, so that the runner's other runs get a turn. */
  yield: (): Promise<void> => sleep(0),
  getLastHeartbeat: /* @__PURE__ */ unsupported(
    "heartbeats.getLastHeartbeat",
    "The runner sends heartbeats by itself; call heartbeats.yield in long computations.",
  ),
};

export const usage = {
  /** Time spent executing, waits aside. Tideway does not bill, so it reports no cost. */
  getCurrent(): { compute: Record<"attempt" | "total", { durationMs: number }> } {
    const { attempt = 0, earlier = 0 } = currentAttempt()?.usedMs() ?? {};
    return { compute: { attempt: { durationMs: attempt }, total: { durationMs: attempt + earlier } } };
  },
  async measure<T>(work: () => T | Promise<T>): Promise<{ result: T; compute: { durationMs: number } }> {
    const usedMs = (): number => currentAttempt()?.usedMs().attempt ?? 0;
    const before = usedMs();
    const result = await work();
    return { result, compute: { durationMs: usedMs() - before } };
  },
};
