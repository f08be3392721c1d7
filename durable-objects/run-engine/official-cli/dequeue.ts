/** How runs reach `trigger.dev dev`. It asks for new runs, whereas runners are sent theirs. */
import { notFound } from "../../../shared/failure.ts";
import { DEQUEUE_TIMEOUT_MS } from "../../../shared/limits.ts";
import { refuseInheritors } from "../journal/inherit.ts";
import { findTask } from "../queues/builds.ts";
import { type AvailableExecutor, dispatch } from "../queues/dispatch.ts";
import { Usage } from "../queues/usage.ts";
import { adoptVersion } from "../runs/attempts.ts";
import { OFFICIAL_CLI } from "../runs/holding.ts";
import type { LaneGroup } from "../store/lanes.ts";
import type { EngineRun } from "../store/runs.ts";
import type { Transaction } from "../transaction.ts";
import { VersionRouter } from "../versions/router.ts";
import { resume } from "../waits/blocking.ts";
import { type CliSnapshot, snapshotOf } from "./snapshots.ts";

export interface DequeueRequest {
  version: string;
  /** The request was made a while ago, so the CLI may have rebuilt since. */
  wasHeld: boolean;
}

/** The CLI keeps a superseded build while it has runs of it, whose children are locked to that version. */
function versionsInUse(tx: Transaction): string[] {
  const query =
    "SELECT DISTINCT record ->> 'version' AS version FROM runs WHERE executor IS NOT NULL AND executor = ?";
  return tx.sql.all<{ version: string }>(query, OFFICIAL_CLI).map((row) => row.version);
}

/** `versions[0]` takes any run of its tasks; the others take only runs that are locked to them. */
function dequeueForCli(
  tx: Transaction,
  { versions, limit }: { versions: string[]; limit: number },
): CliSnapshot[] {
  const dequeued: EngineRun[] = [];
  const refused: EngineRun[] = [];
  const [current = ""] = versions;
  const router = new VersionRouter(tx);
  const versionOf = (group: LaneGroup): string => router.pinOf(group) ?? current;
  dispatch(tx, () => [
    {
      id: OFFICIAL_CLI,
      capacity: (held) => held + limit,
      serves: (group) =>
        !group.executor &&
        versions.includes(versionOf(group)) &&
        !!findTask(tx, group.task, versionOf(group)),
      assign(run, group) {
        if (run.stepsFrom) return void refused.push(run);
        adoptVersion(tx, run, versionOf(group));
        run.status = "DEQUEUED";
        run.state.snapshot++;
        run.state.dueAt = tx.now + Math.min(DEQUEUE_TIMEOUT_MS, tx.settings.RUN_STALL_TIMEOUT);
        tx.runs.save(run);
        dequeued.push(run);
      },
    },
  ]);
  refuseInheritors(tx, refused, "trigger.dev dev");
  return dequeued.map(snapshotOf);
}

/**
 * One run at a time: the CLI asks again at once, and only between requests does it check its own
 * `--max-concurrent-runs`.
 */
export function dequeueCliRun(
  tx: Transaction,
  { version, wasHeld }: DequeueRequest,
): CliSnapshot | undefined {
  const build = tx.sql.first<{ isLatest: number }>(
    "SELECT recency = (SELECT max(recency) FROM builds) AS isLatest FROM builds WHERE version = ?",
    version,
  );
  if (!build) throw notFound("Worker");
  if (wasHeld && !build.isLatest) return undefined;
  if (new Usage(tx).ofExecutor(OFFICIAL_CLI) >= tx.settings.DEV_MAX_CONCURRENT_RUNS) return undefined;
  return dequeueForCli(tx, { versions: [version, ...versionsInUse(tx)], limit: 1 })[0];
}

/** The CLI does not ask again for a run that it holds, so ordinary dispatch resumes those. */
export function cliResumer(tx: Transaction): AvailableExecutor {
  return {
    id: OFFICIAL_CLI,
    capacity: () => Infinity,
    serves: (group) => group.executor === OFFICIAL_CLI,
    assign: (run) => resume(tx, run),
  };
}
