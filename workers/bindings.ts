import type { GovernorBinding } from "../durable-objects/batch-governor/client.ts";
import type { BatchQueueBinding } from "../durable-objects/batch-queue/client.ts";
import type { EngineBinding } from "../durable-objects/run-engine/client.ts";
import type { StreamLogBinding } from "../durable-objects/stream-log/client.ts";
import type { HubBinding } from "../durable-objects/subscription-hub/client.ts";

/** What the Worker uses of `wrangler.toml` and its secrets. Other variables are read with `readSettings`. */
export interface Bindings
  extends BatchQueueBinding,
    EngineBinding,
    GovernorBinding,
    HubBinding,
    StreamLogBinding {
  HYPERDRIVE: Hyperdrive;
  STORAGE: R2Bucket;
  TIDEWAY_ADMIN_TOKEN: string;
  TIDEWAY_ENCRYPTION_KEY: string;
}
