import { Failure } from "../../../shared/failure.ts";
import type { BuildManifest } from "../../../shared/tasks.ts";
import type { Transaction } from "../transaction.ts";
import { DEPLOYMENTS } from "../versions/records.ts";
import { removeSchedule, selectSchedules, upsertSchedule } from "./records.ts";

/** Whether the task is in the latest build, a current deployed version, or one that a plain runner or endpoint offers. */
export function isTaskCurrent(tx: Transaction, task: string): boolean {
  tx.documents(DEPLOYMENTS).write();
  const row = tx.sql.first(
    `SELECT 1 FROM tasks WHERE id = ? AND version IN (
       SELECT version FROM (SELECT version FROM builds WHERE recency > 0 ORDER BY recency DESC LIMIT 1)
       UNION SELECT id FROM deployments WHERE record ->> 'isCurrent'
       UNION SELECT record ->> 'version' FROM runners
         WHERE record ->> 'isDeployed' IS NOT 1 AND record ->> '$.offer.isRetired' IS NOT 1
       UNION SELECT record ->> 'version' FROM endpoints
     ) LIMIT 1`,
    task,
  );
  return row !== undefined;
}

/** Several projects' runners may share an environment, so a build changes only the schedules of its own tasks. */
export function declareSchedules(tx: Transaction, build: BuildManifest): void {
  const declared = new Set<string>();
  for (const { id: task, schedule } of build.tasks) {
    if (!schedule || schedule.environments?.includes(tx.environment.type) === false) continue;
    const { cron, timezone, window } = schedule;
    try {
      upsertSchedule(tx, "DECLARATIVE", task, { task, cron, timezone, window });
    } catch (error) {
      throw error instanceof Failure ? new Failure(error.status, `Task "${task}": ${error.message}`) : error;
    }
    declared.add(task);
  }
  const inBuild = new Set(build.tasks.map((task) => task.id));
  for (const schedule of selectSchedules(tx, "WHERE record ->> 'type' = 'DECLARATIVE'")) {
    const { task } = schedule;
    if (inBuild.has(task) ? !declared.has(task) : !isTaskCurrent(tx, task)) removeSchedule(tx, schedule);
  }
}
