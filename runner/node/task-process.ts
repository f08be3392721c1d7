// The program of a process that executes tasks. It loads one version, and then runs the attempts that its supervisor
// sends: many at once, or one at a time.
import type { TidewayConfig } from "../../sdk/tasks/config.ts";
import { messageOf } from "../../shared/failure.ts";
import { MAX_UNSENT_LOG_LINES, PROCESS_PULSE_MS } from "../../shared/limits.ts";
import type { LogLine } from "../../shared/log-line.ts";
import { internalError } from "../../shared/run.ts";
import type { AttemptResult } from "../../shared/runner-protocol.ts";
import { Attempt, setSoleAttempt } from "../core/attempt.ts";
import type { Build } from "../core/build.ts";
import { captureConsole } from "../core/console.ts";
import type { Assignment } from "../core/execution.ts";
import { loadBundle } from "./bundling/load-bundle.ts";
import { ProcessSnapshot } from "./processes/clean-ending.ts";
import { containFailures, holdStopSignals } from "./processes/containment.ts";
import { Batcher, type FromTaskProcess, type LoadRequest, type ToTaskProcess } from "./processes/messages.ts";
import { outlineOf } from "./processes/outline.ts";
import { dieWithParent } from "./processes/process-group.ts";

type Start = Extract<ToTaskProcess, { type: "start" }>;

const send = process.send?.bind(process);
// Some libraries report to whatever parent they find, as to a process manager.
process.send = undefined;
const exit = process.exit.bind(process);
const releaseStopSignals = holdStopSignals();
const attempts = new Map<number, Attempt>();
let build: Build;
let context: Omit<Assignment, "start">;
let printsLogs = false;
let unsentCount = 0;

const outbox = new Batcher<FromTaskProcess>((batch) => {
  unsentCount += batch.length;
  send?.(batch, () => (unsentCount -= batch.length));
}, setImmediate);

async function load(request: LoadRequest): Promise<void> {
  try {
    build = await loadBundle(request.version);
    const config: TidewayConfig = build.config;
    printsLogs = !request.quiet && config.enableConsoleLogging !== false;
    if (!config.disableConsoleInterceptor) captureConsole();
    containFailures();
    outbox.add({ type: "loaded", outline: outlineOf(build, request), rssBytes: process.memoryUsage.rss() });
    const pulse = (): void => outbox.add({ type: "pulse", rssBytes: process.memoryUsage.rss() });
    setInterval(pulse, PROCESS_PULSE_MS).unref();
  } catch (error) {
    outbox.add({ type: "unloadable", message: messageOf(error) });
  }
}

/** This copy is only for the terminal, so it is dropped when the supervisor is behind. */
function print(key: number, line: LogLine): void {
  if (printsLogs && unsentCount < MAX_UNSENT_LOG_LINES) outbox.add({ type: "log", key, line });
}

async function reportAlone(key: number, result: AttemptResult, before: ProcessSnapshot): Promise<void> {
  // After a failure, the code's other branches may still be running.
  const isClean = result.ok && (await before.restore().catch(() => false));
  if (isClean) setSoleAttempt(undefined);
  outbox.add({ type: "result", key, result, isClean });
}

function begin({ key, start, isAlone }: Start): void {
  const task = build.tasks.get(start.task);
  if (!task) {
    const message = `The task ${start.task} was not defined when its files were loaded again`;
    const error = internalError("COULD_NOT_IMPORT_TASK", message);
    const result = { runId: start.id, attempt: start.attempt, ok: false, error } as const;
    return outbox.add({ type: "result", key, result });
  }
  const before = isAlone && new ProcessSnapshot();
  const attempt = new Attempt({ ...context, start }, task, build.config, {
    onWaiting: (isWaiting) => outbox.add({ type: "waiting", key, isWaiting }),
    onWrite: (write) => outbox.add({ type: "write", key, write }),
    onLog: (line) => print(key, line),
    onResult(result) {
      attempts.delete(key);
      if (before) void reportAlone(key, result, before);
      else outbox.add({ type: "result", key, result });
    },
  });
  attempts.set(key, attempt);
  if (isAlone) setSoleAttempt(attempt);
}

async function abandon(key: number): Promise<void> {
  await attempts.get(key)?.abandon();
  attempts.delete(key);
  outbox.add({ type: "abandoned", key });
}

function handle(message: ToTaskProcess): void {
  switch (message.type) {
    case "load":
      return void load(message);
    case "context":
      context = message.context;
      return;
    case "start":
      return begin(message);
    case "resume":
    case "cancel":
      return attempts.get(message.key)?.[message.type]();
    case "stored":
      return attempts.get(message.key)?.stored(message.answer);
    case "abandon":
      return void abandon(message.key);
    case "exit":
      // With handlers, the process lasts until they have done, or the supervisor's patience has.
      return releaseStopSignals() ? process.channel?.unref() : exit(0);
  }
}

dieWithParent();
process.on("message", (batch: ToTaskProcess[]) => {
  const now = Date.now();
  const timely = batch.filter((message) => message.type !== "start" || now <= message.notAfter);
  const keys = timely.flatMap((message) => (message.type === "start" ? message.key : []));
  if (keys.length > 0) {
    // Sent at once, since the code may end this process. An attempt that never began is not counted.
    outbox.add({ type: "began", keys });
    outbox.flush();
  }
  for (const message of timely) handle(message);
});
