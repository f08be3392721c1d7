import type { Bindings } from "../durable-objects/support/bindings.ts";
import { app } from "./app.ts";

export { BatchGovernor } from "../durable-objects/batch-governor/batch-governor.ts";
export { BatchQueue } from "../durable-objects/batch-queue/batch-queue.ts";
export { RunEngine } from "../durable-objects/run-engine/run-engine.ts";
export { StreamLog } from "../durable-objects/stream-log/stream-log.ts";

export default { fetch: app.fetch } satisfies ExportedHandler<Bindings>;
