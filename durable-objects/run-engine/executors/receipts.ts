import type { AttemptRef, EngineMessage } from "../../../shared/runner-protocol.ts";

interface Sent {
  serial: number;
  at: number;
  attempts: AttemptRef[];
}

/**
 * The starts for which runners have yet to send a receipt. This is kept in memory alone, so that it costs no
 * row. What a restart forgets counts as begun, which is the safe side: such a run uses an attempt.
 */
export class Receipts {
  readonly #awaited = new Map<string, Sent[]>();
  /** Runners that have spoken since their last check. Forgetting one costs it a single miss. */
  readonly heard = new Set<string>();
  #serial = 0;

  nextSerial(): number {
    return ++this.#serial;
  }

  /** Call once the message's transaction has committed. */
  expect(
    runnerId: string,
    { serial, start = [] }: Extract<EngineMessage, { type: "work" }>,
    at: number,
  ): void {
    if (serial === undefined) return;
    const attempts = start.map(({ id, attempt }) => ({ runId: id, attempt }));
    const awaited = this.#awaited.get(runnerId) ?? [];
    awaited.push({ serial, at, attempts });
    this.#awaited.set(runnerId, awaited);
  }

  /** Stops waiting for receipts up to the serial, or for all of the runner's. */
  settle(runnerId: string, serial = Infinity): void {
    const rest = this.#awaited.get(runnerId)?.filter((sent) => sent.serial > serial);
    if (rest?.length) this.#awaited.set(runnerId, rest);
    else this.#awaited.delete(runnerId);
  }

  /** How long the runner has owed its oldest receipt. */
  owedMs(runnerId: string, now: number): number {
    return now - (this.#awaited.get(runnerId)?.[0]?.at ?? now);
  }

  /** The attempt number, by run id, of each start that has no receipt. */
  unbegun(runnerId: string): Map<string, number> {
    const attempts = this.#awaited.get(runnerId)?.flatMap((sent) => sent.attempts);
    return new Map(attempts?.map((ref) => [ref.runId, ref.attempt]));
  }
}
