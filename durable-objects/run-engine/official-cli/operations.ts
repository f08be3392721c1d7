/** What the routes of `trigger.dev dev` need beyond the transitions in `executors/cli.ts`. */
import { notFound } from "../../../shared/failure.ts";
import type { WaitResultPage } from "../../../shared/waitpoints.ts";
import {
  type CliSnapshot,
  dequeueForCli,
  getCliResults,
  getCliSnapshot,
  heartbeatCliAttempt,
} from "../executors/cli.ts";
import { Usage } from "../queues/usage.ts";
import { OFFICIAL_CLI } from "../runs/holding.ts";
import type { Transaction } from "../transaction.ts";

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

/** The latest snapshot together with a page of its results, so that the two belong to each other. */
export function readCliSnapshot(
  tx: Transaction,
  request: { runId: string; cursor?: string },
): { latest: CliSnapshot; page: WaitResultPage } {
  const latest = getCliSnapshot(tx, request);
  return { latest, page: latest.hasResults ? getCliResults(tx, request) : { results: [] } };
}

/** A heartbeat. One for the latest snapshot shows that its results arrived, so later polls omit them. */
export function acknowledgeCliSnapshot(tx: Transaction, request: { runId: string; snapshot: number }): void {
  const { state } = tx.runs.require(request.runId);
  if (state.executor === OFFICIAL_CLI && state.snapshot === request.snapshot) state.isResuming = undefined;
  heartbeatCliAttempt(tx, request);
}
