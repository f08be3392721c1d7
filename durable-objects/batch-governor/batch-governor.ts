import { DurableObject } from "cloudflare:workers";
import { readSettings } from "../../shared/settings.ts";
import type { GovernorRpc } from "./client.ts";
import { type Allotment, Shares } from "./shares.ts";

/** The one object that holds `BATCH_QUEUE_GLOBAL_RATE_LIMIT`. It stores nothing. */
export class BatchGovernor extends DurableObject<object> implements GovernorRpc {
  #shares: Shares | undefined;

  acquire(environmentId: string, wanted: number): Allotment {
    const rate = readSettings(this.env).BATCH_QUEUE_GLOBAL_RATE_LIMIT;
    // A queue that has not restarted since the limit was lifted still asks.
    if (rate === undefined) return { items: wanted, askAgainInMs: 0 };
    this.#shares ??= new Shares(rate, Date.now());
    return this.#shares.acquire(environmentId, wanted, Date.now());
  }
}
