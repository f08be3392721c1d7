import { spawnSync } from "node:child_process";
import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { signalProcess } from "../../cli/dev/processes.ts";
import type { Rig } from "./rig.ts";

export type FaultKind =
  "workerd" | "postgres" | "runner" | "task process" | "deploy" | "rollback" | "connections";

export interface Fault {
  kind: FaultKind;
  /** Work goes on for this long before the fault. */
  afterMs: number;
  /** Which runner or task process dies. */
  pick: number;
  /** Connections that follow a reset are themselves cut after so many bytes, in mid-message. */
  cuts: { toServer: number; toClient: number }[];
}

/** Postgres stays down through this many further faults, so that they overlap. */
const FAULTS_WHILE_POSTGRES_IS_DOWN = 2;
const ROUND: FaultKind[] = [
  "workerd",
  "workerd",
  "postgres",
  "runner",
  "runner",
  "task process",
  "task process",
  "deploy",
  "deploy",
  "rollback",
  "connections",
  "connections",
];

/** Rounds of faults. The seed fixes their order and pauses; where each one lands is up to the machine. */
export function planFaults(seed: number, count: number): Fault[][] {
  const bytes = fc.integer({ min: 1, max: 6000 });
  const details = fc.record({
    afterMs: fc.integer({ min: 0, max: 1500 }),
    pick: fc.nat(),
    cuts: fc.array(fc.record({ toServer: bytes, toClient: bytes }), { maxLength: 6 }),
  });
  const rounds = fc.shuffledSubarray(ROUND, { minLength: ROUND.length });
  const sampling = { seed, numRuns: count, unbiased: true };
  const kinds = fc.sample(rounds, sampling).flat();
  const faults = fc.sample(details, sampling).map((fault, index) => ({ ...fault, kind: kinds[index]! }));
  return [...Map.groupBy(faults, (_, index) => Math.floor(index / ROUND.length)).values()];
}

function taskProcessesOf({ runners }: Rig): number[] {
  const parents = runners.map(({ pid }) => pid).join();
  const { stdout } = spawnSync("pgrep", ["-P", parents, "-f", "task-process"], { encoding: "utf8" });
  return (stdout.match(/\d+/g) ?? []).map(Number);
}

/** Counts only faults that hit something, and leaves everything running. */
export async function inflict(rig: Rig, round: Fault[], onFault: (kind: FaultKind) => void): Promise<void> {
  const { server, proxy, runners } = rig;
  let postgresDownSince: number | undefined;
  async function restorePostgres() {
    if (postgresDownSince !== undefined) await server.startPostgres();
    postgresDownSince = undefined;
  }

  for (const [index, { kind, afterMs, pick, cuts }] of round.entries()) {
    if (index > (postgresDownSince ?? Infinity) + FAULTS_WHILE_POSTGRES_IS_DOWN) await restorePostgres();
    await sleep(afterMs);
    if (kind === "workerd") await server.restart();
    if (kind === "postgres") {
      await server.stopPostgres("SIGKILL");
      postgresDownSince = index;
    }
    if (kind === "runner") {
      const slot = pick % runners.length;
      await runners[slot]!.kill();
      runners[slot] = rig.startRunner();
    }
    if (kind === "task process") {
      const pids = taskProcessesOf(rig);
      if (pids.length === 0 || !signalProcess(pids[pick % pids.length]!, "SIGKILL")) continue;
    }
    if (kind === "deploy" || kind === "rollback") {
      // A server that has just restarted needs Postgres to check the command's key.
      await restorePostgres();
      if (kind === "deploy") await rig.releases?.deploy();
      else if (!(await rig.releases?.rollBack())) continue;
    }
    if (kind === "connections") {
      rig.allowances.push(...cuts);
      if (proxy.resetAll() === 0) continue;
    }
    onFault(kind);
  }
  rig.allowances.length = 0;
  await restorePostgres();
}
