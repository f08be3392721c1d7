/**
 * How chunks leave a stream when the code that wrote them runs again.
 *
 * A chunk written with `onRetry: "replace"` has an owner: a run, its attempt, and a scope within that attempt.
 * The run sends edits that name owners, and the stream tells its readers with a notice that names chunks.
 */
import type { RecordContent } from "./stream-record.ts";

/** On an upload: the JSON of its `ScopeMark`s. */
export const SCOPES_HEADER = "x-tideway-scopes";

/** The writer's chunks from this index on belong to this scope. With null, they have no owner. */
export type ScopeMark = [firstIndex: number, scope: string | null];

export type StreamEdit =
  /** Withdraws what earlier attempts of the run wrote, except in these scopes. */
  | { type: "withdraw-earlier"; keptScopes: string[] }
  /** Withdraws what these scopes wrote, and refuses whatever else they send. */
  | { type: "withdraw"; scopes: string[] }
  /** Withdraws what each group of scopes wrote, and appends it again, one group after another. */
  | { type: "move"; groups: string[][] };

/** Sequence numbers, both included. */
export interface SeqRange {
  first: number;
  last: number;
}

/** Names an output stream among those that a run has written. A run's id has no slash. */
export function streamRef(runId: string, key: string): string {
  return `${runId}/${key}`;
}

export function outputStreamName(runId: string, key: string): string {
  return `runs/${runId}/output/${key}`;
}

export function parseStreamRef(ref: string): { runId: string; key: string } {
  const slash = ref.indexOf("/");
  return { runId: ref.slice(0, slash), key: ref.slice(slash + 1) };
}

const NOTICE_COMMAND = "withdraw";

/** A notice is a command record, which clients that do not know it skip. `ranges` ascend. */
export function withdrawalNotice(ranges: SeqRange[]): RecordContent {
  return { body: JSON.stringify({ ranges }), headers: [["", NOTICE_COMMAND]] };
}

export function isWithdrawalNotice({ headers }: RecordContent): boolean {
  return headers?.[0]?.[0] === "" && headers[0][1] === NOTICE_COMMAND;
}

export function rangesOfNotice({ body }: RecordContent): SeqRange[] {
  return (JSON.parse(body) as { ranges: SeqRange[] }).ranges;
}

/** `ranges` must ascend. */
export function isInRanges(ranges: readonly SeqRange[], seq: number): boolean {
  for (let low = 0, high = ranges.length; low < high; ) {
    const middle = (low + high) >> 1;
    const { first, last } = ranges[middle] as SeqRange;
    if (seq < first) high = middle;
    else if (seq > last) low = middle + 1;
    else return true;
  }
  return false;
}
