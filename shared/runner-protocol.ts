/**
 * What Tideway's runners and the engine say to each other, as JSON over one WebSocket.
 *
 * Any message may be lost with the socket. A runner keeps a run in `held` until its result is
 * acknowledged, and each `hello` lets the engine send again whatever the runner missed.
 */
import { MINUTE, SECOND } from "./durations.ts";
import type { Environment } from "./environment.ts";
import type { JournalWrite, StoredWrite } from "./journal.ts";
import type { LogLines } from "./log-line.ts";
import type { MetadataUpdate } from "./metadata.ts";
import type { Packet } from "./packets.ts";
import type { Run, RunError } from "./run.ts";
import type { BuildManifest } from "./tasks.ts";
import type { AttemptTotals } from "./token-usage.ts";
import type { WantedVersion } from "./versions.ts";
import type { Exhaustion } from "./flow-control.ts";

export const RUNNER_SOCKET_PATH = "/runner/v1/connect";

/** Answered by the runtime without waking the engine, so an idle runner can test its socket for free. */
export const RUNNER_PING = "ping";
export const RUNNER_PONG = "pong";

/** In `hello` and `welcome`. 0.1.0 sends none, and knows nothing of the journal. */
export const RUNNER_PROTOCOL = 2;

/** Names a call that a run makes, as `runId:attempt:key`, so that a later attempt gets the same result. */
export const CALL_HEADER = "x-tideway-step";
/** That call's `record` for the journal, URI-encoded. */
export const CALL_RECORD_HEADER = "x-tideway-record";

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
      /**
       * Why this costs the run no attempt. `returned`: its code never began, or it was waiting and was let go.
       * `full`: the same, because the runner had no room for it just then.
       * `shared`: it died with others in one process, and is to run alone from here on.
       */
      excuse?: "returned" | "full" | "shared";
      /** The run is retried when this ends, which also costs it no attempt. */
      exhaustion?: Exhaustion;
    };

export type AttemptResult = AttemptRef &
  AttemptOutcome & {
    /** Operations not yet flushed, applied with the result. */
    metadata?: MetadataUpdate;
    log?: LogLines;
    totals?: AttemptTotals;
  };

/** What a runner that is not draining will take. */
export interface Offer {
  /** Stands in for the hello's `concurrency`. It may be 0. */
  slots: number;
  /** Only runs that no other version should have. The engine drains the runner once there are none. */
  isRetired: boolean;
  /** It is one of many that are woken as needed. It is filled before the next, and a waiting run keeps its place. */
  isOnDemand?: boolean;
}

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
      protocol?: number;
      offer?: Offer;
      /** It fetched its version, so connecting does not make that the current one. */
      isDeployed?: boolean;
      /** It sends `received`. */
      sendsReceipts?: boolean;
    }
  | { type: "offer"; offer: Offer }
  /** Sent before any attempt in the `work` of that serial begins. Without it, they go elsewhere at no cost. */
  | { type: "received"; serial: number }
  /** In place of `hello`, for a socket that only hears `versions`. It may be repeated, to report more failures. */
  | { type: "watch"; failures: { version: string; error: string }[] }
  | { type: "results"; results: AttemptResult[] }
  | { type: "journal"; writes: JournalWrite[] }
  /** Due every `heartbeatIntervalMs` while the runner holds a run that is not waiting. */
  | { type: "heartbeat" }
  /** Asks for no new runs. Waiting runs are let go, to continue elsewhere, and listed in `abort`. */
  | { type: "drain" }
  /** The runner is leaving: whatever it still holds is retried elsewhere at once. */
  | { type: "goodbye" };

export type RunStart = Omit<Run, "revision" | "status" | "updatedAt" | "attempts"> & {
  /** Attempts that count towards `maxAttempts`, this one included. One that continues a wait does not. */
  countedAttempts: number;
  /** It once died with others in a shared process, so it needs a process of its own. */
  runsAlone?: boolean;
  /** The `streamRef` of each stream that earlier attempts wrote with `onRetry: "replace"`. */
  replacedStreams?: string[];
  /** The characters of log lines that the attempt may send over the socket. A longer log is uploaded. */
  logRoom?: number;
  /** Present if earlier attempts left one. */
  journal?: {
    /** Entries up to this attempt's are from before a retry. */
    failedAttempt: number;
    /** The attempt before this one lost its runner during a wait, and not while it executed. */
    wasWaiting: boolean;
  };
};

export type EngineMessage =
  | {
      type: "welcome";
      protocol?: number;
      environment: Environment;
      version: string;
      heartbeatIntervalMs: number;
      maxMetadataBytes: number;
    }
  | {
      type: "work";
      /** Results that are durable, or were stale. Handle these first: `start` may retry the same run. */
      acknowledged?: AttemptRef[];
      /** Journal writes that are durable. */
      stored?: (AttemptRef & StoredWrite)[];
      /** Attempts that the runner no longer owns: stop them, forget them and send no result. */
      abort?: AttemptRef[];
      /** Cancelled runs: fire the signal and hooks, then send a result. */
      cancel?: AttemptRef[];
      /** Runs that have a slot again, or of which a wait has ended. Ask `endedWaitsPath` which. */
      resume?: AttemptRef[];
      start?: RunStart[];
      /** Present with `start`, for a runner that sends receipts. */
      serial?: number;
      /** Answers `drain`, or ends a retirement: no `start` follows this message. */
      drained?: true;
      variablesChanged?: true;
    }
  /** `noted` names the versions whose failures this answers. */
  | { type: "versions"; versions: WantedVersion[]; noted?: string[] }
  /** A message was invalid, or the key was revoked. The socket closes. */
  | { type: "refused"; error: string };

/** `GET ?attempt=&cursor=` gives a `WaitResultPage` for a child run, token or batch; 202 while waiting. */
export function waitResultsPath(runId: string, target: string): string {
  return `/runner/v1/runs/${runId}/waits/${target}`;
}

/** A replay takes none of the run's `maxDuration`, but it must end too. It may be slower than what it repeats. */
export function replayLimitMs(maxDurationSeconds: number): number {
  return 2 * maxDurationSeconds * SECOND + MINUTE;
}
