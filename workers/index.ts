import { readSettings } from "../shared/settings.ts";
import { app } from "./app.ts";
import type { Bindings } from "./bindings.ts";
import { prune } from "./operations/retention.ts";

export { BatchGovernor } from "../durable-objects/batch-governor/batch-governor.ts";
export { BatchQueue } from "../durable-objects/batch-queue/batch-queue.ts";
export { RunEngine } from "../durable-objects/run-engine/run-engine.ts";
export { StreamLog } from "../durable-objects/stream-log/stream-log.ts";
export { SubscriptionHub } from "../durable-objects/subscription-hub/subscription-hub.ts";

export default {
  fetch: app.fetch,
  async scheduled(_controller, env): Promise<void> {
    if (readSettings(env).RUN_RETENTION !== undefined) await prune(env);
  },
} satisfies ExportedHandler<Bindings>;
