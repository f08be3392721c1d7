/**
 * Answers subscribers from memory. The first to ask for a topic has the engine watch it, and from then on the
 * engine pushes its changes, however many follow it. Nothing here is stored: a subscriber brings its cursor,
 * and what a topic lacks is read from the engine.
 */
import { Failure } from "../../shared/failure.ts";
import { MAX_POLLS_PER_HUB, MAX_RELATED_CHILDREN, OBJECT_CALL_ATTEMPTS } from "../../shared/limits.ts";
import type { Run } from "../../shared/run.ts";
import {
  type BulkyField,
  type EngineClient,
  type LogPosition,
  type LogReading,
  omitFields,
  type RunSet,
  type TopicSpec,
} from "../run-engine/client.ts";
import { hubUnavailable, type LinkSocket } from "./engine-link.ts";
import type { Topic } from "./topic.ts";
import { Topics } from "./topics.ts";

export interface HubPorts {
  connect(): Promise<LinkSocket>;
  engine(): Pick<EngineClient, "awaitSetChanges" | "flushed" | "getChildren" | "getRun">;
}

interface Poll {
  omitted: readonly BulkyField[];
  holdMs: number;
}

export type RunPoll = Poll & { runId: string; revision: number };
export type SetPoll = Poll & { set: RunSet; position: LogPosition };

/** The topic was dropped, so the poll must look again. */
const AGAIN = Symbol();
/** The topic has nothing for the poll yet. */
const NOTHING = Symbol();

const MAX_BACKFILL_WAITS = 3;

function specOf(set: RunSet, omitted: readonly BulkyField[]): TopicSpec {
  return "batchId" in set ? { batchId: set.batchId, omitted } : { tags: set.tags.toSorted(), omitted };
}

export class Hub {
  readonly #ports: HubPorts;
  readonly #topics: Topics;
  #polls = 0;
  #flushedRevision = 0;
  #flushing: Promise<void> | undefined;

  constructor(ports: HubPorts) {
    this.#ports = ports;
    this.#topics = new Topics(() => ports.connect());
  }

  get polls(): number {
    return this.#polls;
  }

  /** The run as soon as its revision differs from the given one. Undefined if it is not in the engine. */
  async awaitRunChange({
    runId,
    revision,
    omitted,
    holdMs,
  }: RunPoll): Promise<Run | "unchanged" | undefined> {
    const found = await this.#poll({ runId, omitted }, holdMs, async (topic) => {
      // The subscriber may come from a hub that heard sooner, and must not be taken back.
      if (revision > topic.lastChange) await this.#topics.catchUp();
      if (topic.isDropped) return AGAIN;
      if (topic.lastChange === 0) return undefined;
      if (topic.lastChange === revision) return NOTHING;
      return topic.run(runId) ?? this.#reload(topic, runId);
    });
    return found === NOTHING ? "unchanged" : found;
  }

  /** The set's runs that have changed since the position, as soon as there are any. */
  async awaitSetChanges({ set, position, omitted, holdMs }: SetPoll): Promise<LogReading> {
    const createdFrom = "tags" in set ? set.createdFrom : 0;
    let reached = position;
    const found = await this.#poll<LogReading>(specOf(set, omitted), holdMs, async (topic) => {
      if (reached.revision > Math.max(this.#topics.revision, topic.lastChange)) {
        await this.#topics.catchUp({ wantsRevision: true });
        if (topic.isDropped) return AGAIN;
        if (reached.revision > this.#topics.revision) return "ahead";
      }
      const reading = topic.covers(reached) ? undefined : await this.#backfill(topic, set, reached);
      if (reading) {
        if (typeof reading === "string") return reading;
        const runs = reading.runs.filter((run) => run.createdAt >= createdFrom);
        if (runs.length > 0 || !reading.isAtEnd) return { ...reading, runs };
        reached = reading.position;
        if (!topic.covers(reached)) return { ...reading, runs };
      }
      if (topic.isDropped || !topic.covers(reached)) return AGAIN;
      const { runs, isAtEnd } = topic.changesAfter(reached.revision, createdFrom);
      const end = Math.max(reached.revision, topic.lastChange, this.#topics.revision);
      reached = { revision: isAtEnd ? end : (runs.at(-1)?.revision ?? end), index: 0 };
      return runs.length > 0 ? { runs, position: reached, isAtEnd } : NOTHING;
    });
    return found === NOTHING ? { runs: [], position: reached, isAtEnd: true } : found;
  }

  /** A run's first children, without their payloads and outputs. */
  async getChildren({ runId }: { runId: string }): Promise<Run[]> {
    const limit = MAX_RELATED_CHILDREN;
    const found = await this.#poll({ parentId: runId, omitted: ["payload", "output"] }, 0, async (topic) => {
      if (topic.clearings > 0) return this.#ports.engine().getChildren({ runId, limit });
      return topic.runs.sort((a, b) => a.number - b.number).slice(0, limit);
    });
    return found === NOTHING ? [] : found;
  }

  /** A revision up to which Postgres has every change, and which includes all of the set's so far. */
  async flushed({ set, omitted }: Pick<SetPoll, "set" | "omitted">): Promise<number> {
    await this.#poll(specOf(set, omitted), 0, async (topic) => {
      const needed = Math.max(topic.since, topic.lastChange);
      // A call that was under way may have begun too early, but the one after it cannot have.
      for (let call = 0; call < 2 && this.#flushedRevision < needed; call++) {
        await (this.#flushing ??= this.#flush().finally(() => (this.#flushing = undefined)));
      }
    });
    return this.#flushedRevision;
  }

  async #flush(): Promise<void> {
    this.#flushedRevision = await this.#ports.engine().flushed();
  }

  /** Looks at a topic, and again after each change until there is an answer or the time is up. */
  async #poll<T>(
    spec: TopicSpec,
    holdMs: number,
    look: (topic: Topic) => Promise<T | typeof AGAIN | typeof NOTHING>,
  ): Promise<T | typeof NOTHING> {
    if (this.#polls >= MAX_POLLS_PER_HUB) {
      throw new Failure(429, `A subscription hub holds at most ${MAX_POLLS_PER_HUB} polls at once`);
    }
    const deadline = Date.now() + holdMs;
    this.#polls++;
    try {
      for (let failures = 0; failures < OBJECT_CALL_ATTEMPTS; ) {
        const topic = this.#topics.get(spec);
        topic.users++;
        try {
          // A request that is not held must show what its sender has just written.
          if (!topic.isWatched || holdMs === 0) await this.#topics.catchUp();
          const seen = topic.lastChange;
          const found = topic.isWatched ? await look(topic) : AGAIN;
          if (found === AGAIN) failures++;
          else if (found !== NOTHING || Date.now() >= deadline) return found;
          else if (topic.isDropped || topic.lastChange !== seen) continue;
          else if (!(await topic.changed(deadline - Date.now()))) return NOTHING;
        } finally {
          topic.users--;
          topic.usedAt = Date.now();
        }
      }
      throw hubUnavailable();
    } finally {
      this.#polls--;
    }
  }

  /** Reads a run that was let go for want of memory. */
  async #reload(topic: Topic, runId: string): Promise<Run | undefined> {
    const run = await this.#ports.engine().getRun({ runId });
    const wanted = run && omitFields(run, topic.spec.omitted);
    if (wanted && wanted.revision >= topic.lastChange) this.#topics.add(topic, [wanted]);
    return wanted;
  }

  /** Reads what the topic lacks from the engine's log. Undefined if another subscriber's reading has supplied it. */
  async #backfill(topic: Topic, set: RunSet, position: LogPosition): Promise<LogReading | undefined> {
    for (let waits = 0; topic.backfill && waits < MAX_BACKFILL_WAITS; waits++) {
      const { position: other, reading } = topic.backfill;
      if (other.revision === position.revision && other.index === position.index) return reading;
      await Promise.allSettled([reading]);
      if (topic.covers(position)) return undefined;
    }
    const reading = this.#readLog(topic, set, position).finally(() => {
      if (topic.backfill?.reading === reading) topic.backfill = undefined;
    });
    topic.backfill = { position, reading };
    return reading;
  }

  /** A reading that reaches the log's end is kept, so that a crowd which is behind needs only one. */
  async #readLog(topic: Topic, set: RunSet, position: LogPosition): Promise<LogReading> {
    const { clearings } = topic;
    const whole = "tags" in set ? { ...set, createdFrom: 0 } : set;
    const reading = await this.#ports.engine().awaitSetChanges({ set: whole, position, holdMs: 0 });
    if (typeof reading === "string") return reading;
    const runs = reading.runs.map((run) => omitFields(run, topic.spec.omitted));
    if (reading.isAtEnd && position.index === 0 && topic.clearings === clearings) {
      // Later changes are pushed. Adding one early would move cursors past those before it.
      const earlier = runs.filter((run) => run.revision <= topic.since);
      this.#topics.add(topic, earlier);
      topic.since = Math.min(topic.since, position.revision);
    }
    return { ...reading, runs };
  }
}
