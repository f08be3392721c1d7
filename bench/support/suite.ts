import type { SuiteReport } from "./report.ts";
import { describeResult, type Result } from "./result.ts";

export interface Bench {
  /** Use small sizes. The figures then only show that the benchmark works. */
  quick: boolean;
  /** Whether `--only` leaves this work in. `measure` checks it too. */
  includes(work: string): boolean;
  /** Takes one row of the table, or several. If it throws, the failure is reported and the suite goes on. */
  measure(work: string, take: () => Promise<Measured | Measured[]>): Promise<void>;
  /** A fact of this run, such as a peer's version. The method is in docs/performance.md. */
  note(text: string): void;
  /** Stops a server or the like when the suite ends, however it ends; last in, first out. */
  defer(stop: () => Promise<unknown>): void;
}

export type Measured = Omit<Result, "work"> & { work?: string };

export type Suite = (bench: Bench) => Promise<void>;

export async function runSuite(
  name: string,
  suite: Suite,
  { quick, only = "" }: { quick: boolean; only?: string },
): Promise<SuiteReport> {
  const report: SuiteReport = { name, results: [], notes: [], failures: [] };
  const stops: (() => Promise<unknown>)[] = [];
  const attempt = async (what: string, work: () => Promise<unknown>): Promise<void> => {
    try {
      await work();
    } catch (error) {
      console.error(error);
      report.failures.push(`${what}: ${String(error)}`);
    }
  };
  const includes = (work: string): boolean => work.toLowerCase().includes(only.toLowerCase());
  const bench: Bench = {
    quick,
    includes,
    async measure(work, take) {
      if (!includes(work)) return;
      console.error(`${name}: ${work}`);
      await attempt(work, async () => {
        for (const measured of [await take()].flat()) {
          report.results.push({ work, ...measured });
          console.error(`  ${describeResult({ work, ...measured })}`);
        }
      });
    },
    note: (text) => void report.notes.push(text),
    defer: (stop) => void stops.unshift(stop),
  };
  await attempt("Setting up", () => suite(bench));
  for (const stop of stops) await attempt("Stopping", stop);
  return report;
}
