import type { UndeclaredWork } from "../../shared/dashboard.ts";
import { MAX_UNDECLARED_SHOWN } from "../../shared/limits.ts";
import type { TaskManifest } from "../../shared/tasks.ts";
import { listEndpoints } from "./executors/endpoints.ts";
import { RUNNERS, type Runner } from "./executors/records.ts";
import { outboxLag } from "./history/outbox.ts";
import { listTasks, taskIdsOf } from "./queues/builds.ts";
import { type LimitView, limitsOfKind, viewsOf } from "./queues/controls.ts";
import { Usage } from "./queues/usage.ts";
import { OFFICIAL_CLI } from "./runs/holding.ts";
import type { Transaction } from "./transaction.ts";

export interface EngineCounts {
  running: number;
  queued: number;
  concurrencyLimit: number;
  /** How long the run at the very front has been queued, less its priority. */
  longestWaitMs: number;
  connectedRunners: number;
  outboxChanges: number;
  outboxLagMs: number;
  /** Runs in the object, finished or not. */
  storedRuns: number;
}

export interface EngineOverview extends EngineCounts {
  queues: LimitView[];
  tasks: (TaskManifest & { version: string })[];
  undeclared: UndeclaredWork[];
  runners: (Runner & { running: number; tasks: string[] })[];
  endpoints: ReturnType<typeof listEndpoints>;
  runningOnOfficialCli: number;
}

export function getCounts(tx: Transaction): EngineCounts {
  const usage = new Usage(tx);
  const depths = tx.lanes.depths();
  const lag = outboxLag(tx.sql);
  return {
    running: usage.total,
    queued: depths.reduce((sum, depth) => sum + depth.queued, 0),
    concurrencyLimit: usage.environmentLimit,
    longestWaitMs: depths.reduce((longest, depth) => Math.max(longest, tx.now - depth.lowestScore), 0),
    connectedRunners: tx
      .documents(RUNNERS)
      .all()
      .filter((runner) => runner.isConnected).length,
    outboxChanges: lag.changes,
    outboxLagMs: tx.now - (lag.since ?? tx.now),
    storedRuns: tx.sql.first<{ runs: number }>("SELECT count(*) AS runs FROM runs")?.runs ?? 0,
  };
}

export function getOverview(tx: Transaction): EngineOverview {
  const usage = new Usage(tx);
  const runners = tx.documents(RUNNERS).all();
  // Runners of one version share one list, which RPC then carries once.
  const versions = [...new Set(runners.map((runner) => runner.version))];
  const tasks = new Map(versions.map((version) => [version, taskIdsOf(tx, version)]));
  return {
    ...getCounts(tx),
    queues: viewsOf(tx, limitsOfKind(tx, "queue")),
    tasks: listTasks(tx),
    undeclared: tx.lanes.unroutedDepths(MAX_UNDECLARED_SHOWN),
    runners: runners.map((runner) => ({
      ...runner,
      running: usage.ofExecutor(runner.id),
      tasks: tasks.get(runner.version) ?? [],
    })),
    endpoints: listEndpoints(tx),
    runningOnOfficialCli: usage.ofExecutor(OFFICIAL_CLI),
  };
}
