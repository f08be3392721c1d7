/** The engine's limits, as the API shows them. */
import type { LimitView } from "../../durable-objects/run-engine/client.ts";
import type { Bound, ConcurrencyLimitItem, MeteredLimitItem, QueueItem } from "../../shared/api-objects.ts";
import type { ConcurrencyBounds } from "../../shared/tasks.ts";

export const TASK_QUEUE_PREFIX = "task/";

function boundOf({ declared, override }: LimitView, name: keyof ConcurrencyBounds): Bound {
  const base = declared[name] ?? null;
  if (override?.[name] === undefined) return { current: base, base, override: null, overriddenAt: null };
  return { current: override[name], base, override: override[name], overriddenAt: new Date(override.at) };
}

function common(limit: LimitView): Pick<QueueItem, "id" | "name" | "running" | "queued" | "paused"> {
  const { publicId, name, running, queued, isPaused = false } = limit;
  return { id: publicId, name, running, queued, paused: isPaused };
}

export function queueItem(queue: LimitView): QueueItem {
  const isOfTask = queue.name.startsWith(TASK_QUEUE_PREFIX);
  const concurrency = boundOf(queue, "perKey");
  return {
    ...common(queue),
    name: isOfTask ? queue.name.slice(TASK_QUEUE_PREFIX.length) : queue.name,
    type: isOfTask ? "task" : "custom",
    version: "V1",
    concurrencyLimit: concurrency.current,
    concurrency: { ...concurrency, overriddenBy: null },
  };
}

export function meteredLimitItem(limit: LimitView): MeteredLimitItem {
  const {
    publicId: id,
    name,
    metering = { periodMs: 0 },
    used = 0,
    reserved = 0,
    queued,
    exhaustedUntil,
  } = limit;
  return {
    id,
    name,
    total: boundOf(limit, "total"),
    perKey: boundOf(limit, "perKey"),
    ...metering,
    used,
    reserved,
    queued,
    exhaustedUntil: exhaustedUntil ? new Date(exhaustedUntil) : null,
  };
}

export function concurrencyLimitItem(limit: LimitView): ConcurrencyLimitItem {
  return { ...common(limit), perKey: boundOf(limit, "perKey"), total: boundOf(limit, "total") };
}
