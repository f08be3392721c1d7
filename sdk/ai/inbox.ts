import { type ChatWirePayload, expectsAnswer, parseChatInput } from "../../shared/chat-protocol.ts";
import { MAX_NAME_LENGTH, MAX_UNANSWERED_INPUTS } from "../../shared/limits.ts";

export type ChatRequest = { seq: number; payload: ChatWirePayload };

type Stop = { seq: number; throughSeq: number | undefined; reason: string | undefined };

/** The requests and stops on `.in` that the agent has seen and not yet dealt with. No I/O. */
export class ChatInbox {
  /** The last record seen. */
  cursor: number;
  readonly #requests: ChatRequest[] = [];
  #stops: Stop[] = [];
  #lastStopSeq: number;
  #onChange: (() => void) | undefined;

  constructor(cursor: number, lastStopSeq: number) {
    this.cursor = cursor;
    this.#lastStopSeq = lastStopSeq;
  }

  get lastStopSeq(): number {
    return this.#lastStopSeq;
  }

  get isEmpty(): boolean {
    return this.#requests.length === 0;
  }

  add(request: ChatRequest): void {
    this.#requests.push(request);
  }

  receive(seq: number, data: unknown): void {
    if (seq <= this.cursor) return;
    this.cursor = seq;
    const input = parseChatInput(data);
    if (input?.kind === "stop") {
      const throughSeq = typeof input.throughSeq === "number" ? input.throughSeq : undefined;
      const reason = typeof input.message === "string" ? input.message.slice(0, MAX_NAME_LENGTH) : undefined;
      this.#stops = [...this.#stops.slice(-MAX_UNANSWERED_INPUTS), { seq, throughSeq, reason }];
    } else if (input && expectsAnswer(input.payload)) {
      this.add({ seq, payload: input.payload });
    } else if (input?.payload.trigger === "close" && this.#requests.at(-1)?.payload.trigger !== "close") {
      this.add({ seq, payload: { chatId: "", trigger: "close" } });
    }
    this.#onChange?.();
  }

  take(): ChatRequest | undefined {
    const request = this.#requests.shift();
    // A stop sent before a message is never about that message or a later one.
    this.#stops = this.#stops.filter(({ seq }) => request !== undefined && seq > request.seq);
    return request;
  }

  /** Calls `stop` when the client stops this request, at once if it has already. Replaces any listener. */
  onStop({ seq }: ChatRequest, stop: (reason: string | undefined) => void): void {
    const applies = (candidate: Stop): boolean =>
      candidate.throughSeq === undefined ? candidate.seq > this.#lastStopSeq : candidate.throughSeq >= seq;
    this.#onChange = () => {
      const found = this.#stops.findLast(applies);
      if (!found) return;
      this.#lastStopSeq = Math.max(this.#lastStopSeq, found.seq);
      stop(found.reason);
    };
    this.#onChange();
  }

  /** Resolves when a request is waiting, the time is up or the signal aborts. Replaces any listener. */
  waitForRequest(timeoutMs: number, signal: AbortSignal): Promise<void> {
    if (!this.isEmpty || signal.aborted) return Promise.resolve();
    return new Promise((resolve) => {
      const done = (): void => {
        clearTimeout(timer);
        signal.removeEventListener("abort", done);
        this.#onChange = undefined;
        resolve();
      };
      const timer = setTimeout(done, timeoutMs);
      signal.addEventListener("abort", done);
      this.#onChange = () => {
        if (this.isEmpty) this.#stops = [];
        else done();
      };
    });
  }
}
