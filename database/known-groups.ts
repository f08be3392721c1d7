import { ERROR_GROUP_MEMORY_MS, MAX_KNOWN_ERROR_GROUPS } from "../shared/limits.ts";
import type { Database } from "./connect.ts";
import { requireGroupedFailures } from "./failures.ts";
import { allOf, isAnyOf, isIn } from "./pages.ts";

/** The error groups that these tasks have had lately, which are not new to a new alert rule. */
export async function selectKnownGroups(
  sql: Database,
  environmentId: string,
  tasks: string[] | undefined,
): Promise<string[]> {
  await requireGroupedFailures(sql, environmentId);
  const isRecent = isIn(sql, "failed_at", { from: Date.now() - ERROR_GROUP_MEMORY_MS });
  const rows = await sql<{ group_id: string }[]>`
    SELECT group_id FROM run_failures
    WHERE ${allOf(sql, environmentId, [isAnyOf(sql, "task", tasks), ...isRecent])}
    GROUP BY group_id ORDER BY max(failed_at) DESC LIMIT ${MAX_KNOWN_ERROR_GROUPS}`;
  return rows.map((row) => row.group_id);
}
