import type { RunAccess } from "./run.ts";

export type Action = "read" | "write" | "trigger" | "batchTrigger" | "admin";

/** A type such as `runs`, with an id. Without one, only a scope over the whole type matches. */
export type Resource = readonly [type: string, id?: string];

function grants(scope: string, action: Action, [type, id]: Resource): boolean {
  if (scope === "admin") return true;
  const [scopeAction, scopeType, ...idParts] = scope.split(":");
  if (scopeAction !== action && scopeAction !== "*") return false;
  if (scopeType !== type && scopeType !== "all") return false;
  const scopeId = idParts.join(":");
  // Only a stream's name cannot hold a star, so only there can one mark a prefix.
  if (scopeType === "streams" && scopeId.endsWith("*")) return id?.startsWith(scopeId.slice(0, -1)) ?? false;
  return idParts.length === 0 || scopeId === id;
}

/** Whether some scope (`action:type[:id]`) allows the action on at least one of the resources. */
export function scopesAllow(
  scopes: readonly string[],
  action: Action,
  resources: readonly Resource[],
): boolean {
  return scopes.some((scope) => resources.some((resource) => grants(scope, action, resource)));
}

/** The names under which a run can be granted. */
export function resourcesOfRun(run: RunAccess): Resource[] {
  return [
    ["runs", run.id],
    ["tasks", run.task],
    ...(run.tags ?? []).map((tag): Resource => ["tags", tag]),
    ...(run.batchId ? [["batch", run.batchId] as const] : []),
  ];
}
