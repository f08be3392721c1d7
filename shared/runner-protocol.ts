/**
 * What Tideway's runners and the engine say to each other, as JSON over one WebSocket.
 *
 * Any message may be lost with the socket. A runner keeps a run in `held` until its result is
 * acknowledged, and each `hello` lets the engine send again whatever the runner missed.
 */
import type { Environment } from "./environment.ts";
import type { MetadataUpdate } from "./metadata.ts";
import type { Packet } from "./packets.ts";
import type { Run, RunError } from "./run.ts";
import type { BuildManifest } from "./tasks.ts";

export const RUNNER_SOCKET_PATH = "/runner/v1/connect";

/** Answered by the runtime without waking the engine, so an idle runner can test its socket for free. */
export const RUNNER_PING = "ping";
export const RUNNER_PONG = "pong";

/** Names a call that a run makes, as `runId:attempt:key`, so that a later attempt gets the same result. */
export const STEP_HEADER = "x-tideway-step";

/** `runId:attempt`, on each write that a run's code makes, so that a replaced attempt can be refused. */
export const ATTEMPT_HEADER = "x-tideway-attempt";

/** A wake-up's `{time}.{hex HMAC-SHA-256 of time}`, keyed by the secret that the endpoint registered. */
export const WAKE_SIGNATURE_HEADER = "x-tideway-signature";

/** The attempt number is the fence: a message about any other attempt changes nothing. */
export interface AttemptRef {
  runId: string;
  attempt: number;
}

export type AttemptOutcome =
  | { ok: true; output: Packet }
  | {
      ok: false;
      error: RunError;
      /** When to try again, if attempts remain. Absent: the run fails, unless its process crashed. */
      retryDelayMs?: number;
    };

export type AttemptResult = AttemptRef &
  AttemptOutcome & {
    /** Operations not yet flushed, applied with the result. */
    metadata?: MetadataUpdate;
  };

export type RunnerMessage =
  | {
      type: "hello";
      /** Random, and the same across one process's reconnections. */
      runnerId: string;
      name: string;
      /** The most runs to execute at once. Waiting runs do not count. 0 while draining. */
      concurrency: number;
      build: BuildManifest;
      held: AttemptRef[];
    }
  | { type: "results"; results: AttemptResult[] }
  /** Due every `heartbeatIntervalMs` while the runner holds a run that is not waiting. */
  | { type: "heartbeat" }
  /** Asks for no new runs. Waiting runs are let go, to continue elsewhere, and listed in `abort`. */
  | { type: "drain" }
  /** The runner is leaving: whatever it still holds is retried elsewhere at once. */
  | { type: "goodbye" };

export type RunStart = Omit<Run, "revision" | "status" | "updatedAt" | "attempts"> & {
  /** Attempts that count towards `maxAttempts`, this one included. One that continues a wait does not. */
  countedAttempts: number;
  /** The `streamRef` of each stream that earlier attempts wrote with `onRetry: "replace"`. */
  replacedStreams?: string[];
};

export type EngineMessage =
  | {
      type: "welcome";
      environment: Environment;
      version: string;
      heartbeatIntervalMs: number;
      maxMetadataBytes: number;
    }
  | {
      type: "work";
      /** Results that are durable, or were stale. Handle these first: `start` may retry the same run. */
      acknowledged?: AttemptRef[];
      /** Attempts that the runner no longer owns: stop them, forget them and send no result. */
      abort?: AttemptRef[];
      /** Cancelled runs: fire the signal and hooks, then send a result. */
      cancel?: AttemptRef[];
      /** Runs whose waits have all ended. Fetch the results of each with `waitResultsPath`. */
      resume?: AttemptRef[];
      start?: RunStart[];
      /** Answers `drain`: no `start` follows this message. */
      drained?: true;
    }
  /** A message was invalid, or the key was revoked. The socket closes. */
  | { type: "refused"; error: string };

/** `GET ?attempt=&cursor=` gives a `WaitResultPage` for a child run, token or batch; 202 while waiting. */
export function waitResultsPath(runId: string, target: string): string {
  return `/runner/v1/runs/${runId}/waits/${target}`;
}
