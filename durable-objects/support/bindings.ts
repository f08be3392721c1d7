import type { BatchGovernor } from "../batch-governor/batch-governor.ts";
import type { BatchQueue } from "../batch-queue/batch-queue.ts";
import type { RunEngine } from "../run-engine/run-engine.ts";
import type { StreamLog } from "../stream-log/stream-log.ts";

/** What `wrangler.toml` and the Worker's secrets provide. Other variables are read with `readSettings`. */
export interface Bindings {
  RUN_ENGINE: DurableObjectNamespace<RunEngine>;
  STREAM_LOG: DurableObjectNamespace<StreamLog>;
  BATCH_QUEUE: DurableObjectNamespace<BatchQueue>;
  BATCH_GOVERNOR: DurableObjectNamespace<BatchGovernor>;
  HYPERDRIVE: Hyperdrive;
  STORAGE: R2Bucket;
  TIDEWAY_ADMIN_TOKEN: string;
  TIDEWAY_ENCRYPTION_KEY: string;
}
