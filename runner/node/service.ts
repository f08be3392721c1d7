import type { EventEmitter } from "node:events";
import type { Client } from "../../sdk/core/client-options.ts";
import type { Isolation } from "../../sdk/tasks/isolation.ts";
import { SIGNAL_ECHO_MS } from "../../shared/limits.ts";
import type { ProjectLocation } from "./bundling/build-project.ts";
import { printLine } from "./terminal.ts";

export interface ServeOptions extends ProjectLocation {
  client: Client;
  concurrency: number;
  /** For tasks that name none. It outranks the config's. */
  isolation?: Isolation;
  /** What task processes may use together. */
  memoryMegabytes?: number;
  /** Where the code comes from: the project, built once or at each change, or the server. */
  source: "project" | "watch" | "deployed";
  /** Prints nothing for runs that succeed, nor any run's log. */
  quiet?: boolean;
}

export interface Service {
  /** Rejects if the server refuses the runner. */
  stopped: Promise<void>;
  drain(): void;
  stop(): void;
}

/** SIGINT or SIGTERM drains. A second one, or SIGHUP, stops at once. Gives a way to drain that counts as no signal. */
export function stopOnSignals(
  service: Pick<Service, "drain" | "stop">,
  source: EventEmitter = process,
): () => void {
  let isDraining = false;
  const drain = (): void => {
    if (isDraining) return;
    isDraining = true;
    printLine("Finishing the runs in progress. Signal again to hand them back and stop now");
    service.drain();
  };
  let first: { signal: NodeJS.Signals; at: number } | undefined;
  const onSignal = (signal: NodeJS.Signals): void => {
    if (first?.signal === signal && Date.now() - first.at < SIGNAL_ECHO_MS) return;
    if (first) return service.stop();
    first = { signal, at: Date.now() };
    drain();
  };
  source.on("SIGINT", onSignal).on("SIGTERM", onSignal);
  source.on("SIGHUP", () => service.stop());
  return drain;
}
