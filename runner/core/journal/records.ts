/** The journal as an attempt finds it: which entries its code can still ask for, and what is known of each. */
import type { CallMatching } from "../../../sdk/core/run-context.ts";
import type { Step, StoredEntry } from "../../../shared/journal.ts";
import type { Fingerprint } from "./fingerprint.ts";

/** What is stored of a call, as a journal entry's `record`. */
export interface CallRecord {
  /** Empty in the task's own code. In a step, its key for a step and `key.try` for any other call. */
  scope: string;
  /** Rises with each call that the run makes. */
  number: number;
  /** The position of the last result that had been delivered, and how long before. */
  after: number;
  gapMs: number;
  /** The key of that result, if the call followed it with no other event between. */
  cause?: string;
  /** See `currentBranch`. */
  branch?: string;
  fingerprint?: Fingerprint;
  /** How long a wait for time was. */
  lengthMs?: number;
  /** The try of the enclosing step in which a step was called. */
  parentTry?: number;
  /** A step that began beside another of its name, with nothing to say which began first. */
  isUnordered?: boolean;
  /** The code had gone on without the result by the time that it came. */
  wasAbandoned?: boolean;
  /** How a call that the engine takes no part in ended. */
  note?: string;
}

/** A call that the code is making now. */
export interface Arrival {
  /** Only calls of one group can stand for each other. */
  group: string;
  /** How many of its group this attempt had made before it. */
  index: number;
  /** Names it in a message. */
  label: string;
  matching: CallMatching | "step";
  record: CallRecord;
}

/** A call that an earlier attempt made. */
export interface Recorded {
  key: string;
  group: string;
  record: CallRecord;
  position?: number;
  /** Its position in an earlier try of the step that called it. */
  earlierPosition?: number;
  target?: string;
  step?: Step;
  /** A step from before a retry. The code may well not call it again, and if it failed it runs again. */
  isKept: boolean;
  /** Set once a call has it: how far that call was from it. */
  claim?: number;
  /**
   * The replay stopped waiting for it. `raced`: a result that it overlapped has overtaken it. `skipped`: its
   * branch has moved on.
   */
  passed?: "raced" | "skipped" | "late";
}

export const ON_START_SCOPE = "onStart";
export const METADATA_KEY_PREFIX = "metadata#";

export function stepGroup(scope: string, name: string): string {
  return `step ${scope} ${name}`;
}

/** Whether the step's outcome is given back, rather than its function called. */
export function isFinished({ step, isKept }: Recorded): boolean {
  return step?.status === "COMPLETED" || (step?.status === "FAILED" && !isKept);
}

export interface Records {
  /** Those that the code can reach, in the order in which they were made. */
  reachable: Recorded[];
  /** Every step, reachable or not, by the key of the step that called it. */
  stepsByParent: Map<string, Recorded[]>;
  /** The keys that a 0.1.0 runner recorded, which match by order alone. */
  legacyKeys: Set<string>;
  metadataCounts: string[];
}

export function readRecords(entries: StoredEntry[], failedAttempt: number): Records {
  const records: Records = {
    reachable: [],
    stepsByParent: new Map(),
    legacyKeys: new Set(),
    metadataCounts: [],
  };
  const all: Recorded[] = [];
  for (const { key, attempt, record: json, position, target, step } of entries) {
    if (json === undefined) records.legacyKeys.add(key);
    else if (key.startsWith(METADATA_KEY_PREFIX)) records.metadataCounts.push(json);
    else {
      const record = JSON.parse(json) as CallRecord;
      const group = step ? stepGroup(record.scope, step.name) : key.slice(0, key.lastIndexOf("#"));
      all.push({ key, group, record, position, target, step, isKept: attempt <= failedAttempt });
    }
  }

  // Keys put a step before those that it called. A scope is open if its code is going to run again.
  const openScopes = new Map<string, Recorded | undefined>([["", undefined]]);
  const reachable = new Set<Recorded>();
  for (const recorded of all) {
    const { key, step, record } = recorded;
    if (!step) continue;
    if (!records.stepsByParent.has(record.scope)) records.stepsByParent.set(record.scope, []);
    records.stepsByParent.get(record.scope)?.push(recorded);
    if (!openScopes.has(record.scope)) continue;
    const parent = openScopes.get(record.scope);
    if (parent) recorded.isKept ||= parent.isKept || parent.step?.tries !== record.parentTry;
    reachable.add(recorded);
    if (!isFinished(recorded)) openScopes.set(key, recorded).set(`${key}.${step.tries}`, recorded);
  }
  records.reachable = all
    .filter((recorded) => (recorded.step ? reachable.has(recorded) : openScopes.has(recorded.record.scope)))
    .sort((a, b) => a.record.number - b.record.number);
  return records;
}
