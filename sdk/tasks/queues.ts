import type { ConcurrencyBounds, QueueManifest, TaskManifest } from "../../shared/tasks.ts";
import { type ConcurrencyLimitManifest, registry } from "./registry.ts";

type ConcurrencyItem = string | ConcurrencyBounds | ConcurrencyLimitManifest;

/** Bounds of the task's own, limits shared through `concurrencyLimit`, or their names. */
export type ConcurrencyOption = ConcurrencyItem | ConcurrencyItem[];

/** Declares a queue, which several tasks may share. */
export function queue<const Queue extends QueueManifest>(options: Queue): Queue {
  const { queues } = registry();
  queues.set(options.name, { ...queues.get(options.name), ...options });
  return options;
}

/** Declares a limit that several tasks may share, whatever their queues. */
export function concurrencyLimit<const Limit extends ConcurrencyLimitManifest>(options: Limit): Limit {
  registry().concurrencyLimits.set(options.name, options);
  return options;
}

export function declareTaskQueue(option: string | Partial<QueueManifest> | undefined): TaskManifest["queue"] {
  if (typeof option === "string") return { name: option };
  if (option?.name !== undefined) queue({ ...option, name: option.name });
  return option;
}

export function declareTaskConcurrency(
  taskId: string,
  option: ConcurrencyOption | undefined,
): TaskManifest["concurrency"] {
  if (option === undefined) return undefined;
  const limits: string[] = [];
  let inline: ConcurrencyBounds | undefined;
  for (const item of [option].flat()) {
    if (typeof item === "string") limits.push(item);
    else if ("name" in item) limits.push(concurrencyLimit(item).name);
    else if (inline) throw new TypeError(`Task ${taskId}: only one concurrency limit may be without a name`);
    else inline = item;
  }
  return { inline, limits };
}
