import { MAX_VERSIONS_KEPT } from "../../../shared/limits.ts";
import type { BuildManifest, TaskManifest } from "../../../shared/tasks.ts";
import type { Transaction } from "../transaction.ts";
import { declareLimits, scheduleLimitSweep } from "./limits.ts";

/** Moves runs that were waiting for a build into their queues. Its id is the last lane done. */
export const ROUTE_TIMER = "route";

export function routeWaitingRunsSoon(tx: Transaction): void {
  tx.timers.set(ROUTE_TIMER, "0", tx.now);
}

/** The task in the given version, or in the most recently current build that has it. */
export function findTask(tx: Transaction, id: string, version?: string): TaskManifest | undefined {
  const name = `${version ?? ""}\n${id}`;
  if (!tx.taskCache.has(name)) {
    const row = tx.sql.first<{ manifest: string }>(
      `SELECT manifest FROM tasks JOIN builds USING (version)
       WHERE id = ?1 AND iif(?2 IS NULL, recency > 0, version = ?2) ORDER BY recency DESC LIMIT 1`,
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
    "SELECT manifest, version, max(recency) FROM tasks JOIN builds USING (version) WHERE recency > 0 GROUP BY id ORDER BY id",
  );
  return rows.map(({ manifest, version }) => ({ ...(JSON.parse(manifest) as TaskManifest), version }));
}

/** Every task that any version declares. */
export function listTaskIds(tx: Transaction): string[] {
  return tx.sql.all<{ id: string }>("SELECT DISTINCT id FROM tasks ORDER BY id").map(({ id }) => id);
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

export function findBuild(
  tx: Transaction,
  version: string,
): { recency: number; leftAt: number | null } | undefined {
  return tx.sql.first("SELECT recency, left_at AS leftAt FROM builds WHERE version = ?", version);
}

export function taskIdsOf(tx: Transaction, version: string): string[] {
  return tx.sql
    .all<{ id: string }>("SELECT id FROM tasks WHERE version = ? ORDER BY id", version)
    .map((row) => row.id);
}

/** Builds with a task in common are taken for versions of one project. */
export function sharesTask(tx: Transaction, one: string, other: string): boolean {
  const query = "SELECT 1 FROM tasks a JOIN tasks b USING (id) WHERE a.version = ? AND b.version = ? LIMIT 1";
  return tx.sql.first(query, one, other) !== undefined;
}

export function forgetBuild(tx: Transaction, version: string): void {
  tx.sql.run("DELETE FROM tasks WHERE version = ?", version);
  tx.sql.run("DELETE FROM builds WHERE version = ?", version);
  tx.taskCache.clear();
  scheduleLimitSweep(tx);
}

function forgetOldBuilds(tx: Transaction): void {
  const old = tx.sql.all<{ version: string }>(
    `SELECT version FROM (SELECT version FROM builds ORDER BY recency DESC LIMIT -1 OFFSET ?)
     WHERE version NOT IN (
       SELECT record ->> 'version' FROM runners
       UNION SELECT record ->> 'version' FROM endpoints
       UNION SELECT id FROM deployments
     )`,
    MAX_VERSIONS_KEPT,
  );
  for (const { version } of old) forgetBuild(tx, version);
}

/** Records a build without making it current, and gives its version. */
export function storeBuild(tx: Transaction, { contentHash, tasks, ...declared }: BuildManifest): string {
  const known = findVersion(tx, contentHash);
  const version = known ?? nextVersion(tx);
  tx.sql.run(
    `INSERT INTO builds (version, hash, recency, declared) VALUES (?, ?, 0, ?)
     ON CONFLICT DO UPDATE SET declared = excluded.declared`,
    version,
    contentHash,
    JSON.stringify(declared),
  );
  if (known) tx.sql.run("DELETE FROM tasks WHERE version = ?", version);
  for (const task of tasks) {
    tx.sql.run("INSERT OR REPLACE INTO tasks VALUES (?, ?, ?)", task.id, version, JSON.stringify(task));
  }
  tx.taskCache.clear();
  scheduleLimitSweep(tx);
  return version;
}

/** Makes a stored build's tasks, queues, limits and schedules the current ones. */
export function activateBuild(tx: Transaction, version: string): void {
  tx.sql.run("UPDATE builds SET recency = (SELECT max(recency) + 1 FROM builds) WHERE version = ?", version);
  tx.taskCache.clear();
  const row = tx.sql.first<{ hash: string; declared: string | null }>(
    "SELECT hash, declared FROM builds WHERE version = ?",
    version,
  );
  // 0.1.0 did not keep a build's queues.
  if (!row?.declared) return;
  const tasks = tx.sql.all<{ manifest: string }>(
    "SELECT manifest FROM tasks WHERE version = ? ORDER BY rowid",
    version,
  );
  const build: BuildManifest = {
    ...(JSON.parse(row.declared) as Partial<BuildManifest>),
    contentHash: row.hash,
    tasks: tasks.map(({ manifest }) => JSON.parse(manifest) as TaskManifest),
  };
  declareLimits(tx, build);
  for (const listener of tx.listeners) listener.onBuildRegistered?.(tx, build);
  routeWaitingRunsSoon(tx);
}

/** Stores a build, makes it current, and gives its version. */
export function registerBuild(tx: Transaction, build: BuildManifest): string {
  const isNew = !findVersion(tx, build.contentHash);
  const version = storeBuild(tx, build);
  activateBuild(tx, version);
  if (isNew) {
    // A runner that has just left was being replaced by this code, so no run need wait for it to restart.
    tx.sql.run(
      `UPDATE builds SET left_at = 0 WHERE left_at > 0
       AND version IN (SELECT a.version FROM tasks a JOIN tasks b USING (id) WHERE b.version = ?)`,
      version,
    );
  }
  forgetOldBuilds(tx);
  return version;
}
