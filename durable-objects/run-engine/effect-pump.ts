import { MAX_EFFECTS_UNDER_WAY } from "../../shared/limits.ts";
import { errorFields, log } from "../../shared/log.ts";
import type { Effect } from "./store/effects.ts";
import type { Host } from "./feature.ts";
import { FEATURES } from "./features.ts";

const HANDLERS = new Map(FEATURES.flatMap((feature) => Object.entries(feature.effects ?? {})));

const nameOf = (effect: Effect): string => `${effect.kind}\n${effect.id}`;

/** Runs due effects in the background, a bounded number at a time and never one twice at once. */
export class EffectPump {
  readonly #host: Host;
  readonly #underWay = new Set<string>();

  constructor(host: Host) {
    this.#host = host;
  }

  pump(): void {
    const { size } = this.#underWay;
    if (size >= MAX_EFFECTS_UNDER_WAY) return;
    const effects = this.#host.transact((tx) =>
      tx.effects.claim(MAX_EFFECTS_UNDER_WAY - size, (effect) => this.#underWay.has(nameOf(effect)), size),
    );
    for (const effect of effects) this.#underWay.add(nameOf(effect));
    for (const effect of effects) this.#host.ctx.waitUntil(this.#run(effect));
  }

  async #run(effect: Effect): Promise<void> {
    try {
      await HANDLERS.get(effect.kind)?.(this.#host, effect.id);
      this.#host.transact((tx) => tx.effects.succeed(effect));
    } catch (error) {
      const environmentId = this.#host.environment.id;
      log("warn", "job_failed", {
        environmentId,
        job: effect.kind,
        tries: effect.tries,
        ...errorFields(error),
      });
      this.#host.transact((tx) => tx.effects.fail(effect, tx.random));
    } finally {
      this.#underWay.delete(nameOf(effect));
    }
    this.pump();
  }
}
