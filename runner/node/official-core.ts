/**
 * Packages built for Trigger.dev may import `@trigger.dev/core` as well as the SDK. Every copy of it looks up
 * the run's logger, context and the rest in one global table, and silently does nothing where that is empty.
 * Filling the table with Tideway's own makes each copy act on the current run, bundled or not.
 */
import { activeRun } from "../../sdk/core/run-context.ts";
import { unsupported } from "../../sdk/core/unsupported.ts";
import { currentAttempt } from "../../sdk/tasks/current-attempt.ts";
import { locals } from "../../sdk/tasks/locals.ts";
import { logger } from "../../sdk/tasks/logger.ts";
import { metadata } from "../../sdk/tasks/metadata.ts";
import { heartbeats, timeout, usage, waitUntil } from "../../sdk/tasks/run-helpers.ts";

const TABLE = Symbol.for("dev.trigger.ts.api");
/** What the official runtime keeps for its own SDK. */
const INTERNAL = ["runtime", "realtime-streams", "input-streams", "session-streams"];

const usedMs = (): number => usage.getCurrent().compute.attempt.durationMs;

function startMeasuring(): { sample(): { cpuTime: number; wallTime: number } } {
  const [usedBefore, startedAt] = [usedMs(), Date.now()];
  return { sample: () => ({ cpuTime: usedMs() - usedBefore, wallTime: Date.now() - startedAt }) };
}

export function shareRunsWithOfficialCore(): void {
  Reflect.set(globalThis, TABLE, {
    ...Object.fromEntries(
      INTERNAL.map((name) => [name, unsupported(`@trigger.dev/core's ${name}`, "Use @trigger.dev/sdk.")]),
    ),
    logger,
    timeout,
    heartbeats,
    "run-metadata": { ...metadata, getKey: (key: string) => metadata.get(key) },
    locals: { createLocal: locals.create, getLocal: locals.get, setLocal: locals.set.bind(locals) },
    "wait-until": {
      register: ({ promise }: { promise: Parameters<typeof waitUntil>[0] }) => waitUntil(promise),
    },
    usage: {
      start: startMeasuring,
      stop: (measurement: ReturnType<typeof startMeasuring>) => measurement.sample(),
      sample: () => ({ cpuTime: usedMs(), wallTime: usedMs() }),
    },
    get "task-context"() {
      const ctx = currentAttempt()?.ctx;
      return ctx && { ctx, worker: { id: ctx.run.version, version: ctx.run.version } };
    },
    get "api-client"() {
      return activeRun()?.client;
    },
  });
}
