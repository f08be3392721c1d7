/**
 * A run's journal: the calls that its code has made, and the order in which their results reached it. The engine
 * stores it, and only the runner interprets it. See `runner/core/journal/journal.ts`.
 */
import type { LogLines } from "./log-line.ts";
import type { Metadata, MetadataUpdate } from "./metadata.ts";
import type { Packet } from "./packets.ts";
import type { RunError } from "./run.ts";
import type { AttemptTotals } from "./token-usage.ts";
import type { WaitResult } from "./waitpoints.ts";

/** One `step()`, over all of its tries. */
export interface Step {
  name: string;
  /** The key of the step in whose function it was called. */
  parent?: string;
  status: "EXECUTING" | "COMPLETED" | "FAILED";
  /** The number of its latest try. */
  tries: number;
  startedAt: number;
  finishedAt?: number;
  output?: Packet;
  error?: RunError;
  /** The JSON of the error's own fields, such as `code`. */
  errorFields?: string;
  idempotencyKey: string;
  /** It was called by `onFailure`, `onComplete` or the like, so a replay from a failed step is not given it. */
  isInFinalHook?: boolean;
  /** What its last try wrote with `onRetry: "replace"`. */
  wrote?: { scope: string; streams: string[] };
}

export interface JournalEntry {
  /** Unique in the run. */
  key: string;
  /** JSON by which a runner knows the call again. A 0.1.0 runner writes none. */
  record?: string;
  /** Its result's place in the order of delivery, from 1. Absent until there is a result. */
  position?: number;
  step?: Step;
}

export interface StoredEntry extends JournalEntry {
  /** The last attempt that wrote it. */
  attempt: number;
  /** The child run, token or batch that it waits for. */
  target?: string;
}

/** A step as it is listed, archived and handed to a replay. */
export interface StepRecord extends JournalEntry {
  step: Step;
  parentName?: string;
}

export interface StepSelection {
  statuses?: Step["status"][];
}

export interface JournalPage {
  entries: StoredEntry[];
  /** Pass this as `after` for the next page. Absent on the last. */
  next?: string;
}

/** An output stream that the attempt is about to write. Told of it here, the engine spares the stream a call. */
export interface StreamUse {
  runId: string;
  key: string;
  /** It writes with `onRetry: "replace"`. */
  replaces: boolean;
}

/** What an attempt has to say between its start and its result. It sends the next once this is acknowledged. */
export interface JournalWrite {
  runId: string;
  attempt: number;
  /** Counts the attempt's writes, so that one sent again applies once. */
  serial: number;
  entries: JournalEntry[];
  /** Committed with the entries, so that a step's changes are stored exactly if the step is. */
  metadata?: MetadataUpdate;
  log?: LogLines;
  totals?: AttemptTotals;
  streams?: StreamUse[];
  /** Nothing awaits it, so the runner may hold it for a moment, to share a message with other runs' writes. */
  canWait?: boolean;
  /** The replay has reached the point at which the last attempt stopped. */
  hasCaughtUp?: boolean;
  /** `busy`: its code is executing, though waits are open. */
  activity?: "busy" | Waiting;
}

/** The engine's answer once a write is durable. */
export interface StoredWrite {
  serial: number;
  /** The run's metadata, if the write carried changes. */
  metadata?: Metadata;
  /** Why none of those changes were applied. The rest of the write is stored all the same. */
  refusal?: { status: number; message: string; body?: Record<string, unknown> };
}

/** The attempt has nothing to do until another of its waits ends. */
export interface Waiting {
  /** The last `EndedWait` that it has seen. */
  lastEnd: number;
  /** It cannot rule out that some of its code is at work, beside the open waits or without them. */
  isUnsure?: boolean;
}

export interface EndedWait {
  /** Rises in the order in which the run's waits end. */
  end: number;
  target: string;
  /** Absent for a batch, whose results have their own pages. */
  result?: WaitResult;
}

export interface EndedWaitPage {
  waits: EndedWait[];
  hasMore: boolean;
}

/** `GET ?attempt=&after=` gives a `JournalPage`. */
export function journalPath(runId: string): string {
  return `/runner/v1/runs/${runId}/journal`;
}

/** `GET ?attempt=&after=` gives an `EndedWaitPage`; 202 until the run has a slot to go on in. */
export function endedWaitsPath(runId: string): string {
  return `/runner/v1/runs/${runId}/waits`;
}
