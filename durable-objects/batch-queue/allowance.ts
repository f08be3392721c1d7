import { SECOND } from "../../shared/durations.ts";
import { SLICE_CLAIM_TIMEOUT_MS } from "../../shared/limits.ts";
import { errorFields, log } from "../../shared/log.ts";
import type { Allotment } from "../batch-governor/client.ts";
import type { QueueHost } from "./queue.ts";

export type AskGovernor = (environmentId: string, wanted: number) => Promise<Allotment>;

/** The items that this queue may send under the global rate limit. With no limit set, it never runs out. */
export class Allowance {
  readonly #clock: () => number;
  readonly #askGovernor: AskGovernor;
  #items: number;
  #nextAskAt = 0;

  constructor({ clock, settings }: QueueHost, askGovernor: AskGovernor) {
    this.#clock = clock;
    this.#askGovernor = askGovernor;
    this.#items = settings.BATCH_QUEUE_GLOBAL_RATE_LIMIT === undefined ? Infinity : 0;
  }

  get items(): number {
    return this.#items;
  }

  /** When there is something to spend, or it is time to ask for more. */
  get availableAt(): number {
    return this.#items > 0 ? 0 : this.#nextAskAt;
  }

  get shouldAsk(): boolean {
    return this.#items === 0 && this.#nextAskAt <= this.#clock();
  }

  spend(items: number): void {
    this.#items -= items;
  }

  /** While the governor cannot be reached, nothing is granted: the limit holds, and the items wait. */
  async ask(environmentId: string, wanted: number): Promise<void> {
    this.#nextAskAt = this.#clock() + SLICE_CLAIM_TIMEOUT_MS;
    let allotment: Allotment = { items: 0, askAgainInMs: SECOND };
    try {
      allotment = await this.#askGovernor(environmentId, wanted);
    } catch (error) {
      log("warn", "batch_governor_unreachable", errorFields(error));
    }
    this.#items += allotment.items;
    this.#nextAskAt = this.#clock() + allotment.askAgainInMs;
  }
}
