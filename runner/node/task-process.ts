// The program of a runner's child processes. Its parent's first message says which kind it is.
import { messageOf } from "../../shared/failure.ts";
import { internalError } from "../../shared/run.ts";
import { Attempt } from "../core/attempt.ts";
import { captureConsole } from "../core/console.ts";
import { type ChildMessage, dieWithParent, killProcessGroup, type ParentMessage } from "./child-processes.ts";
import { loadBundle } from "./bundling/load-bundle.ts";
import type { Service } from "./service.ts";

type Message<Type> = Extract<ParentMessage, { type: Type }>;

let attempt: Promise<Attempt | undefined> | undefined;
let service: Service | undefined;

function tell(message: ChildMessage): void {
  if (process.connected) process.send?.(message, () => {});
}

async function execute({
  bundlePath,
  sourceHash,
  assignment,
}: Message<"execute">): Promise<Attempt | undefined> {
  const { start } = assignment;
  dieWithParent();
  const crash = (error: unknown): void => {
    void attempt?.then((running) => running?.crash("TASK_RUN_UNCAUGHT_EXCEPTION", error));
  };
  process.on("uncaughtException", crash).on("unhandledRejection", crash);
  try {
    const { tasks, config } = await loadBundle({ bundlePath, sourceHash });
    const task = tasks.get(start.task);
    if (!task) throw new Error(`The task ${start.task} was not defined when its files were loaded again`);
    if (!config.disableConsoleInterceptor) captureConsole();
    return new Attempt(assignment, task, config, {
      onWaiting: (isWaiting) => tell({ type: "waiting", isWaiting }),
      onWrite: (write) => tell({ type: "write", write }),
      onLog: (line) => tell({ type: "log", line }),
      onResult: (result) => tell({ type: "result", result }),
    });
  } catch (cause) {
    const error = internalError("COULD_NOT_IMPORT_TASK", messageOf(cause));
    tell({ type: "result", result: { runId: start.id, attempt: start.attempt, ok: false, error } });
    return undefined;
  }
}

async function serveVersion({ options, runningHash }: Message<"serve">): Promise<void> {
  const fail = (error: unknown): never => {
    process.stderr.write(`error: ${messageOf(error)}\n`);
    return process.exit(1);
  };
  // Loaded here, so that a machine's process does without the bundler.
  const { serve } = await import("./serve.ts");
  service = await serve(options, {
    runningHash,
    onDirectories: (directories) => tell({ type: "directories", directories }),
    onReady: (sourceHash) => tell({ type: "ready", sourceHash }),
  }).catch(fail);
  await service?.stopped.catch(fail);
  process.exit(0);
}

async function handle(message: ParentMessage): Promise<void> {
  switch (message.type) {
    case "execute":
      attempt = execute(message);
      return;
    case "serve":
      return serveVersion(message);
    case "resume":
    case "cancel":
      return (await attempt)?.[message.type]();
    case "stored":
      return (await attempt)?.stored(message.serial);
    case "drain":
    case "stop":
      // A version that is still starting holds no runs, and may be waiting for a server that never comes.
      return service ? service[message.type]() : process.exit(0);
    case "abandon":
      await (await attempt)?.abandon();
      process.exit(0);
  }
}

process.on("message", (message: ParentMessage) => void handle(message));
// A terminal signals the whole process group. The parent decides what that means for its children.
for (const signal of ["SIGINT", "SIGTERM", "SIGHUP"]) process.on(signal, () => {});
process.on("disconnect", () => (attempt ? killProcessGroup(process.pid) : void handle({ type: "stop" })));
