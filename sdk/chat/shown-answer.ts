import type { UIMessageChunk } from "ai";
import { isInRanges, type SeqRange } from "../../shared/withdrawal.ts";
import { addsToParts } from "./reset-step.ts";

/** A retry has withdrawn text that `useChat` cannot take back. `regenerate()` then shows the retry's answer. */
export class AnswerWithdrawnError extends Error {
  override readonly name = "AnswerWithdrawnError";

  constructor() {
    super("The task is writing its answer again. Call regenerate() to show the new one.");
  }
}

type Shown = { seq: number; chunk: UIMessageChunk };

/** What `useChat` has been given of a run's answer, and what to give it when chunks are withdrawn. No I/O. */
export class ShownAnswer {
  /** `useChat` stops reading at an error, so it waits here in case a retry withdraws it. */
  failure: Shown | undefined;
  /** The chunks since the last `start-step`, which is as far back as a `reset-step` reaches. */
  #step: Shown[] = [];
  #earlier: number[] = [];
  #stepSeq: number | undefined;
  /** The open step's own `start-step` was withdrawn, so it serves for the next. */
  #isStepSpare = false;
  #hasStarted = false;
  readonly #idOf: (proposed?: string) => string;
  /** The assistant message that the answer adds to, after a client's tool result. */
  readonly #continuedId: string | undefined;

  constructor(continuedId: string | undefined, idOf: (proposed?: string) => string) {
    this.#idOf = idOf;
    this.#continuedId = continuedId;
  }

  /** Every `start` has the same id, and one comes first, or `useChat` would show a second message. */
  add(seq: number, chunk: UIMessageChunk): UIMessageChunk[] {
    const isStart = chunk.type === "start";
    if (this.#hasStarted && !isStart) return this.#note(seq, chunk);
    this.#hasStarted = true;
    const messageId = this.#continuedId ?? this.#idOf(isStart ? chunk.messageId : undefined);
    return isStart ? [{ ...chunk, messageId }] : [{ type: "start", messageId }, ...this.#note(seq, chunk)];
  }

  #note(seq: number, chunk: UIMessageChunk): UIMessageChunk[] {
    if (chunk.type === "error") {
      this.failure ??= { seq, chunk };
      return [];
    }
    if (chunk.type === "start-step") {
      const isReused = this.#isStepSpare && this.#step.length === 0;
      for (const shown of this.#step) this.#earlier.push(shown.seq);
      this.#step = [];
      this.#stepSeq = seq;
      this.#isStepSpare = false;
      return isReused ? [] : [chunk];
    }
    // Copied because the AI SDK keeps data chunks as parts and updates them in place.
    if (addsToParts(chunk)) this.#step.push({ seq, chunk: { ...chunk } });
    return [chunk];
  }

  /** The chunks that undo these. Throws if none can. */
  withdraw(ranges: SeqRange[], canReset: boolean): UIMessageChunk[] {
    const isGone = (seq: number | undefined): boolean => seq !== undefined && isInRanges(ranges, seq);
    if (isGone(this.failure?.seq)) this.failure = undefined;
    if (isGone(this.#stepSeq)) this.#isStepSpare = true;
    if (this.#earlier.some(isGone)) throw new AnswerWithdrawnError();
    const kept = this.#step.filter(({ seq }) => !isGone(seq));
    if (kept.length === this.#step.length) return [];
    const wouldEraseContinued = this.#continuedId !== undefined && this.#stepSeq === undefined;
    if (!canReset || wouldEraseContinued) throw new AnswerWithdrawnError();
    this.#step = kept;
    return [{ type: "reset-step" }, ...kept.map(({ chunk }) => ({ ...chunk }))];
  }
}
