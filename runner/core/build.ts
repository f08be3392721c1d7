import { faultInFlowControl } from "../../shared/flow-control.ts";
import type { BuildManifest, TaskManifest } from "../../shared/tasks.ts";
import { sha256Hex } from "../../shared/text.ts";
import type { TaskDefaults } from "../../sdk/tasks/config.ts";
import { definitionOf, registry, type TaskDefinition } from "../../sdk/tasks/registry.ts";
import { catchErrorOf, withDefaultAttempts } from "../../sdk/tasks/task.ts";
import { watchAiSdk } from "./tracing/ai-sdk.ts";
import { connectOpenTelemetry } from "./tracing/opentelemetry.ts";

/** The tasks that one runner executes, with the config's defaults filled in. */
export interface Build {
  tasks: Map<string, TaskDefinition>;
  config: TaskDefaults;
  manifest: BuildManifest;
}

function withDefaults(task: TaskManifest, config: TaskDefaults): TaskManifest {
  return {
    ...task,
    retry: task.retry ?? withDefaultAttempts(config.retries?.default),
    maxDuration: task.maxDuration ?? config.maxDuration,
    ttl: task.ttl ?? config.ttl,
    machine: task.machine ?? (config.machine && { preset: config.machine }),
  };
}

/** The tasks among some values, such as a module's exports. */
export function definitionsOf(values: object): TaskDefinition[] {
  return Object.values(values).flatMap((value) => definitionOf(value) ?? []);
}

/** `source` stands for the code: runners with equal sources and options share a version. */
export async function createBuild(
  definitions: TaskDefinition[],
  config: TaskDefaults = {},
  source: string = definitions.map((definition) => String(definition.run)).join("\n"),
): Promise<Build> {
  watchAiSdk();
  connectOpenTelemetry(config);
  const tasks = new Map<string, TaskDefinition>();
  for (const definition of definitions) {
    tasks.set(definition.manifest.id, { ...definition, manifest: withDefaults(definition.manifest, config) });
  }
  const declared = {
    tasks: [...tasks.values()].map((task) => task.manifest),
    queues: [...registry().queues.values()],
    concurrencyLimits: [...registry().concurrencyLimits.values()],
  };
  const fault = faultInFlowControl(declared.tasks);
  if (fault) throw new TypeError(fault);
  const contentHash = await sha256Hex(JSON.stringify([declared, source]));
  return {
    tasks,
    config: { ...config, catchError: catchErrorOf(config) },
    manifest: { ...declared, contentHash },
  };
}
