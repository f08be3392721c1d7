import { MAX_VERSIONS_KEPT } from "../../../shared/limits.ts";
import type { BuildManifest, TaskManifest } from "../../../shared/tasks.ts";
import type { LaneGroup } from "../store/lanes.ts";
import type { Transaction } from "../transaction.ts";
import { declareLimits } from "./limits.ts";

/** Moves runs that were waiting for a build into their queues. Its id is the last lane done. */
export const ROUTE_TIMER = "route";

export function routeWaitingRunsSoon(tx: Transaction): void {
  tx.timers.set(ROUTE_TIMER, "0", tx.now);
}

/** The task in the given version, or in the most recently registered build that has it. */
export function findTask(tx: Transaction, id: string, version?: string): TaskManifest | undefined {
  const name = `${version ?? ""}\n${id}`;
  if (!tx.taskCache.has(name)) {
    const row = tx.sql.first<{ manifest: string }>(
      `SELECT manifest FROM tasks JOIN builds USING (version)
       WHERE id = ?1 AND (?2 IS NULL OR version = ?2) ORDER BY recency DESC LIMIT 1`,
      id,
      version ?? null,
    );
    tx.taskCache.set(name, row && (JSON.parse(row.manifest) as TaskManifest));
  }
  return tx.taskCache.get(name);
}

/** Every task that some kept build has, as the most recent of those declares it. */
export function listTasks(tx: Transaction): (TaskManifest & { version: string })[] {
  const rows = tx.sql.all<{ manifest: string; version: string }>(
    "SELECT manifest, version, max(recency) FROM tasks JOIN builds USING (version) GROUP BY id ORDER BY id",
  );
  return rows.map(({ manifest, version }) => ({ ...(JSON.parse(manifest) as TaskManifest), version }));
}

export function findVersion(tx: Transaction, contentHash: string): string | undefined {
  return tx.sql.first<{ version: string }>("SELECT version FROM builds WHERE hash = ?", contentHash)?.version;
}

/** The day and a count within it, such as `20261218.3`. */
function nextVersion(tx: Transaction): string {
  const day = new Date(tx.now).toISOString().slice(0, 10).replaceAll("-", "");
  const row = tx.sql.first<{ last: number | null }>(
    "SELECT max(CAST(substr(version, 10) AS INTEGER)) AS last FROM builds WHERE version LIKE ?",
    `${day}.%`,
  );
  return `${day}.${(row?.last ?? 0) + 1}`;
}

function forgetOldBuilds(tx: Transaction): void {
  const old = tx.sql.all<{ version: string }>(
    `SELECT version FROM (SELECT version FROM builds ORDER BY recency DESC LIMIT -1 OFFSET ?)
     WHERE version NOT IN (SELECT record ->> 'version' FROM runners UNION SELECT record ->> 'version' FROM endpoints)`,
    MAX_VERSIONS_KEPT,
  );
  for (const { version } of old) {
    tx.sql.run("DELETE FROM tasks WHERE version = ?", version);
    tx.sql.run("DELETE FROM builds WHERE version = ?", version);
  }
}

/** Makes this build's tasks, queues and limits the current ones, and gives its version. */
export function registerBuild(tx: Transaction, build: BuildManifest): string {
  const known = findVersion(tx, build.contentHash);
  const version = known ?? nextVersion(tx);
  tx.sql.run(
    "INSERT OR REPLACE INTO builds VALUES (?, ?, (SELECT coalesce(max(recency), 0) + 1 FROM builds))",
    version,
    build.contentHash,
  );
  if (known) tx.sql.run("DELETE FROM tasks WHERE version = ?", version);
  for (const task of build.tasks) {
    tx.sql.run("INSERT OR REPLACE INTO tasks VALUES (?, ?, ?)", task.id, version, JSON.stringify(task));
  }
  forgetOldBuilds(tx);
  tx.taskCache.clear();
  declareLimits(tx, build);
  for (const listener of tx.listeners) listener.onBuildRegistered?.(tx, build);
  routeWaitingRunsSoon(tx);
  return version;
}

export function versionServes(tx: Transaction, version: string, group: LaneGroup): boolean {
  return !group.executor && (group.version ?? version) === version && !!findTask(tx, group.task, version);
}
