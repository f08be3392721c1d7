import { serveRoundRobin } from "../../shared/drr.ts";
import { SECOND } from "../../shared/durations.ts";
import { GOVERNOR_POLL_MS } from "../../shared/limits.ts";

export interface Allotment {
  items: number;
  askAgainInMs: number;
}

interface Claimant {
  wanted: number;
  /** Set aside for it, to collect when it next asks. */
  credit: number;
  deficit: number;
  forgetAt: number;
}

/** Polling slows as environments join, so that one object can serve them all. */
const POLL_MS_PER_ENVIRONMENT = 2;
const QUANTA_PER_SECOND = 100;

/**
 * Shares a rate between the environments that are asking for it. Items are set aside for each by deficit
 * round robin as time passes, so asking more often earns nothing.
 */
export class Shares {
  readonly #itemsPerSecond: number;
  readonly #claimants = new Map<string, Claimant>();
  /** The claimants that want more than they have, in the order in which they are served. */
  #ring: Claimant[] = [];
  /** It starts empty, so a restart can never grant more than the rate. */
  #tokens = 0;
  #refilledAt: number;

  constructor(itemsPerSecond: number, now: number) {
    this.#itemsPerSecond = itemsPerSecond;
    this.#refilledAt = now;
  }

  acquire(environmentId: string, wanted: number, now: number): Allotment {
    for (const [id, { forgetAt }] of this.#claimants) if (forgetAt <= now) this.#claimants.delete(id);
    this.#ring = this.#ring.filter(({ forgetAt }) => forgetAt > now);

    const askAgainInMs = Math.max(GOVERNOR_POLL_MS, this.#claimants.size * POLL_MS_PER_ENVIRONMENT);
    const claimant = this.#claimants.get(environmentId) ?? { wanted: 0, credit: 0, deficit: 0, forgetAt: 0 };
    claimant.wanted = Math.min(wanted, this.#itemsPerSecond);
    claimant.forgetAt = now + askAgainInMs + SECOND;
    this.#claimants.set(environmentId, claimant);
    if (!this.#ring.includes(claimant)) this.#ring.push(claimant);

    this.#distribute(now);
    const items = Math.min(claimant.credit, wanted);
    claimant.credit = 0;
    claimant.wanted = Math.min(wanted - items, this.#itemsPerSecond);
    // One that got all it wanted is not queueing, so its next batch need not wait for a poll.
    return { items, askAgainInMs: items === wanted ? 0 : askAgainInMs };
  }

  #distribute(now: number): void {
    const rate = this.#itemsPerSecond;
    this.#tokens = Math.min(rate, this.#tokens + (Math.max(0, now - this.#refilledAt) * rate) / SECOND);
    this.#refilledAt = Math.max(now, this.#refilledAt);
    const quantum = Math.ceil(rate / QUANTA_PER_SECOND);
    const options = { quantum, maxDeficit: quantum, budget: Math.floor(this.#tokens) };
    this.#ring = serveRoundRobin(this.#ring, options, (claimant, allowance) => {
      const items = Math.max(0, Math.min(allowance, claimant.wanted - claimant.credit));
      claimant.credit += items;
      this.#tokens -= items;
      return items;
    });
  }
}
