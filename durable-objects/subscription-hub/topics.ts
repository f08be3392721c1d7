import { MINUTE } from "../../shared/durations.ts";
import {
  HUB_CHECK_INTERVAL_MS,
  MAX_HUB_CHARACTERS,
  MAX_TOPICS_PER_HUB,
  TOPIC_LIFE_MS,
} from "../../shared/limits.ts";
import type { Run } from "../../shared/run.ts";
import type { HubMessage, HubRequest, TopicSpec } from "../run-engine/client.ts";
import { EngineLink, type LinkSocket } from "./engine-link.ts";
import { Topic } from "./topic.ts";

function isSet({ spec }: Topic): boolean {
  return "batchId" in spec || "tags" in spec;
}

/** A hub's topics, kept current by the engine. If a change may have been missed, they are all dropped. */
export class Topics {
  /** Every change to a watched topic, up to this revision, has arrived. */
  revision = 0;
  readonly #link: EngineLink;
  /** Those used longest ago come first. */
  readonly #bySpec = new Map<string, Topic>();
  readonly #byNumber = new Map<number, Topic>();
  readonly #toWatch = new Set<Topic>();
  #beingWatched: Topic[] = [];
  #toUnwatch: number[] = [];
  #wantsRevision = false;
  #askedAt = 0;
  #lastNumber = 0;
  #characters = 0;
  #isCheckPlanned = false;

  constructor(connect: () => Promise<LinkSocket>) {
    this.#link = new EngineLink(connect, {
      takeRequest: () => this.#takeRequest(),
      received: (message) => this.#receive(message),
      broken: () => {
        for (const topic of this.#byNumber.values()) this.drop(topic);
        this.#beingWatched = [];
        this.#toUnwatch = [];
      },
    });
  }

  /** The engine is asked to watch a new one in the next `catchUp`. */
  get(spec: TopicSpec): Topic {
    const key = JSON.stringify(spec);
    let topic = this.#bySpec.get(key);
    if (!topic) {
      if (this.#bySpec.size >= MAX_TOPICS_PER_HUB) this.#dropOneUnused();
      topic = new Topic(++this.#lastNumber, spec, Date.now());
      this.#byNumber.set(topic.number, topic);
      this.#toWatch.add(topic);
    }
    this.#bySpec.delete(key);
    this.#bySpec.set(key, topic);
    topic.usedAt = Date.now();
    this.#planCheck();
    return topic;
  }

  /** Afterwards each topic that is still watched has every change that was acknowledged before the call. */
  async catchUp({ wantsRevision = false } = {}): Promise<void> {
    this.#wantsRevision ||= wantsRevision;
    await this.#link.roundTrip();
  }

  add(topic: Topic, runs: readonly Run[]): void {
    if (topic.isDropped) return;
    this.#characters -= topic.characters;
    topic.add(runs);
    this.#characters += topic.characters;
  }

  drop(topic: Topic): void {
    if (topic.isDropped) return;
    this.#bySpec.delete(JSON.stringify(topic.spec));
    this.#byNumber.delete(topic.number);
    if (!this.#toWatch.delete(topic)) this.#toUnwatch.push(topic.number);
    this.#characters -= topic.characters;
    topic.drop();
  }

  #dropOneUnused(): void {
    for (const topic of this.#bySpec.values()) if (topic.users === 0) return this.drop(topic);
  }

  #takeRequest(): HubRequest | undefined {
    if (this.#toWatch.size === 0 && !this.#wantsRevision) return undefined;
    this.#beingWatched = [...this.#toWatch];
    const unwatch = this.#toUnwatch;
    this.#toWatch.clear();
    this.#toUnwatch = [];
    this.#wantsRevision = false;
    this.#askedAt = Date.now();
    return { watch: this.#beingWatched.map(({ number, spec }) => [number, spec]), unwatch };
  }

  #receive(message: HubMessage): void {
    if ("hasForgotten" in message) {
      // A request that is under way reaches the engine as it is now.
      for (const topic of this.#byNumber.values()) if (topic.isWatched) this.drop(topic);
      return;
    }
    // Before the updates, so that the polls which they wake still find them.
    this.#freeMemory();
    for (const [number, runs] of message.updates) {
      const topic = this.#byNumber.get(number);
      if (topic) this.add(topic, runs);
    }
    this.revision = message.revision ?? this.revision;
    if (!message.isAnswer) return;
    for (const topic of this.#beingWatched) topic.since = this.revision;
    this.#beingWatched = [];
  }

  #freeMemory(): void {
    for (const topic of this.#bySpec.values()) {
      if (this.#characters <= MAX_HUB_CHARACTERS) return;
      this.#characters -= topic.characters;
      topic.clear();
    }
  }

  #planCheck(): void {
    if (!this.#isCheckPlanned) setTimeout(() => this.#check(), HUB_CHECK_INTERVAL_MS);
    this.#isCheckPlanned = true;
  }

  /** With no topic left the socket is closed, since it would keep the hub awake and billed. */
  #check(): void {
    const now = Date.now();
    for (const topic of this.#byNumber.values()) {
      const isIdle = topic.users === 0 && now - topic.usedAt >= HUB_CHECK_INTERVAL_MS;
      if (isIdle || (!isSet(topic) && now - topic.createdAt >= TOPIC_LIFE_MS)) this.drop(topic);
    }
    this.#isCheckPlanned = false;
    if (this.#byNumber.size === 0) return this.#link.close();
    this.#planCheck();
    // An engine that has been replaced finds out only when it touches its storage, which a ping does not do.
    // Sets keep it from hibernating, since each of them would then have to read the log.
    const wantsRevision = now - this.#askedAt >= MINUTE || [...this.#byNumber.values()].some(isSet);
    this.catchUp({ wantsRevision }).catch(() => this.#link.close());
  }
}
