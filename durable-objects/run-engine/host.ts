import type { Environment } from "../../shared/environment.ts";
import { DO_NOT_RETRY, Failure } from "../../shared/failure.ts";
import { secureRandom } from "../../shared/ids.ts";
import { readSettings } from "../../shared/settings.ts";
import { objectSql } from "../support/sql.ts";
import { EffectPump } from "./effect-pump.ts";
import { Engine } from "./engine.ts";
import type { EngineEnv, Host } from "./feature.ts";
import { FEATURES } from "./features.ts";
import { HeldCalls } from "./held-calls.ts";
import { Flusher } from "./history/flusher.ts";
import type { Commit, Transaction } from "./transaction.ts";

/** Carries out what each commit calls for: messages, long polls, effects, the outbox and the alarm. */
export class EngineHost implements Host {
  readonly ctx: DurableObjectState;
  readonly env: EngineEnv;
  readonly engine: Engine;
  readonly #heldCalls = new HeldCalls();
  readonly #effects = new EffectPump(this);
  readonly #flusher: Flusher;
  #alarmAt: number;

  constructor(ctx: DurableObjectState, env: EngineEnv, alarmAt: number) {
    this.#alarmAt = alarmAt;
    this.ctx = ctx;
    this.env = env;
    const sql = objectSql(ctx.storage);
    this.#flusher = new Flusher(this, sql);
    this.engine = new Engine({
      sql,
      clock: () => Date.now(),
      random: secureRandom,
      settings: readSettings(env),
      onCommit: (commit) => this.#afterCommit(commit),
    });
    if (this.engine.hasEnvironment) for (const feature of FEATURES) feature.onWake?.(this);
  }

  get environment(): Environment {
    return this.engine.environment;
  }

  transact<T>(work: (tx: Transaction) => T): T {
    return this.engine.transact(work);
  }

  until<T>(check: (commit: Commit) => T | undefined, timeoutMs: number): Promise<T | undefined> {
    return this.#heldCalls.until(check, timeoutMs);
  }

  flushed(): Promise<number> {
    return this.#flusher.flushed();
  }

  requireRoom(): void {
    const limitBytes = readSettings(this.env).RUN_ENGINE_MAX_BYTES;
    if (this.ctx.storage.sql.databaseSize <= limitBytes) return;
    const message = `This environment's queued and recent runs take over ${limitBytes} bytes. Let some finish, or cancel them.`;
    throw new Failure(429, message, { code: "environment_full", headers: DO_NOT_RETRY });
  }

  onAlarm(): void {
    this.#alarmAt = Infinity;
    try {
      this.engine.runDueWork();
      this.#effects.pump();
      if (this.engine.hasUnflushedChanges) this.#flusher.start();
    } finally {
      this.#arm();
    }
  }

  /** Setting the alarm is a billed write, so one that is too early is left to fire. */
  #arm(): void {
    const next = this.engine.nextAlarmAt();
    if (next >= this.#alarmAt) return;
    this.#alarmAt = next;
    void this.ctx.storage.setAlarm(next);
  }

  #afterCommit(commit: Commit): void {
    if (commit.hasWrites) this.#arm();
    for (const feature of FEATURES) feature.afterCommit?.(this, commit);
    this.#heldCalls.notify(commit);
    if (commit.revision !== undefined) this.#flusher.start();
    if (commit.hasNewEffects) this.#effects.pump();
  }
}
