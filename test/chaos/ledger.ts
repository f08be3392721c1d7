import { isDeepStrictEqual } from "node:util";

export const VIOLATION_KINDS = ["lost", "repeated", "reordered", "stuck", "wrong"] as const;
export type ViolationKind = (typeof VIOLATION_KINDS)[number];

export interface ExpectedRun {
  /** Known if the trigger's response named it. */
  id?: string;
  status: string;
  output?: unknown;
}

export interface StoredRun extends ExpectedRun {
  id: string;
  key: string;
  isFinal: boolean;
}

export const upTo = (count: number): number[] => Array.from({ length: count }, (_, index) => index);

/** What the server acknowledged, and each way in which what was read back differs from it. */
export class Ledger {
  readonly violations: { kind: ViolationKind; detail: string }[] = [];
  readonly runs = new Map<string, ExpectedRun>();
  /** Chunks, inputs and metadata operations that have been compared. */
  valuesChecked = 0;

  report(kind: ViolationKind, detail: string): void {
    this.violations.push({ kind, detail });
  }

  /** The values 0 to `count` - 1 were acknowledged, in that order. */
  checkSequence(what: string, read: number[], count: number): void {
    this.valuesChecked += count;
    const seen = new Set(read);
    const missing = upTo(count).find((value) => !seen.has(value));
    if (missing !== undefined) return this.report("lost", `${what} lacks value ${missing} of ${count}`);
    if (seen.size < read.length)
      return this.report("repeated", `${what} has ${read.length} values, not ${count}`);
    if (seen.size > count) return this.report("wrong", `${what} has values that were never sent`);
    const misplaced = read.findIndex((value, index) => value !== index);
    if (misplaced >= 0) this.report("reordered", `${what} has value ${read[misplaced]} at ${misplaced}`);
  }

  /** Compares every run in the environment's history with the runs that were acknowledged. */
  checkRuns(stored: StoredRun[]): void {
    const byKey = Map.groupBy(stored, (run) => run.key);
    for (const key of byKey.keys()) if (!this.runs.has(key)) this.report("wrong", `${key} was never sent`);
    for (const [key, expected] of this.runs) {
      const [run, ...others] = byKey.get(key) ?? [];
      if (!run) this.report("lost", `${key} has no run`);
      else if (others.length > 0) this.report("repeated", `${key} has ${others.length + 1} runs`);
      else if (!run.isFinal) this.report("stuck", `${key} (${run.id}) is ${run.status}`);
      else if (!matches(run, expected)) this.report("wrong", `${key} is ${JSON.stringify(run)}`);
    }
  }
}

function matches(run: StoredRun, { id = run.id, status, output }: ExpectedRun): boolean {
  return run.id === id && run.status === status && isDeepStrictEqual(run.output, output);
}
