import {
  controlOf,
  type Header,
  headerOf,
  INPUT_SEQ_HEADER,
  inputSeqOf,
  TURN_COMPLETE,
  TURN_START,
} from "../../shared/chat-protocol.ts";

export type TurnFilterOptions = {
  /** The message whose answer ends the read. Without one, the next answer does. */
  inputSeq: number | undefined;
  /** Whether the answers to earlier messages are wanted too, as they are after a reload. */
  includesEarlier: boolean;
  /** This client's earlier messages that are not yet answered. */
  ahead: number[];
  /** Records up to here were written before the message was sent. */
  settledSeq: number;
};

export type Verdict = "deliver" | "skip" | "done";

/**
 * Picks one message's answer out of `.out`, which all turns share. Tideway's agent says whose answer
 * follows; an official agent doesn't, so there we count off the messages known to be ahead.
 */
export class TurnFilter {
  readonly #options: TurnFilterOptions;
  #ahead: number[];
  #answering: number | undefined;

  constructor(options: TurnFilterOptions) {
    this.#options = options;
    this.#ahead = options.ahead;
  }

  judge(record: { seq: number; headers?: Header[] | undefined }): Verdict {
    const { inputSeq, includesEarlier, settledSeq } = this.#options;
    const control = controlOf(record);
    if (control === TURN_START) this.#answering = inputSeqOf(record);
    if (control === TURN_COMPLETE) {
      const answered = inputSeqOf(record);
      // A custom agent may name no message at all; then each `turn-complete` settles the oldest.
      const isAnonymous = this.#answering === undefined && headerOf(record, INPUT_SEQ_HEADER) === undefined;
      const isOurs = isAnonymous
        ? this.#ahead.length === 0 && record.seq > settledSeq
        : answered >= (inputSeq ?? answered);
      if (isOurs) return "done";
      this.#ahead =
        isAnonymous && record.seq > settledSeq
          ? this.#ahead.slice(1)
          : this.#ahead.filter((seq) => seq > answered);
      this.#answering = undefined;
    }
    if (control !== undefined || record.seq <= settledSeq) return "skip";
    if (includesEarlier) return "deliver";
    const isWanted = this.#answering === undefined ? this.#ahead.length === 0 : this.#answering === inputSeq;
    return isWanted ? "deliver" : "skip";
  }
}
