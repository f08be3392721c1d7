import {
  generateId,
  type LanguageModelUsage,
  type ModelMessage,
  type UIMessage,
  type UIMessageChunk,
} from "ai";
import { messageOf } from "../../shared/failure.ts";
import { MAX_ERROR_TEXT_LENGTH } from "../../shared/limits.ts";
import { iteratorOf, type StreamSource } from "../streams/iterable-stream.ts";
import type { Conversation } from "./conversation.ts";
import { TurnResponse } from "./response.ts";
import type { SessionLink } from "./session-link.ts";
import type { ChatBehavior, ChatUIMessageStreamOptions, ChatWriter } from "./types.ts";

/** The part of a `streamText` result that we use. */
interface ModelResult {
  toUIMessageStream(options: never): StreamSource<UIMessageChunk>;
  totalUsage?: PromiseLike<LanguageModelUsage>;
}

export type ChatPipeSource = ModelResult | StreamSource<UIMessageChunk>;

/** What a turn needs of the `LiveChat` that holds it. */
interface TurnOwner {
  readonly agent: ChatBehavior;
  readonly link: SessionLink;
  readonly conversation: Conversation;
  writeOutsideTurn(chunk: UIMessageChunk): void;
}

/** A turn in progress: where its chunks go, and whether it has been stopped or has failed. */
export class Turn {
  readonly number: number;
  readonly response: TurnResponse;
  /** Aborts on a stop, a failure, or the end of the run. */
  readonly signal: AbortSignal;
  streamOptions: ChatUIMessageStreamOptions;
  /** Injected system messages, once a model call has taken them. */
  readonly instructions: ModelMessage[] = [];
  /** The messages that this turn neither added nor changed. */
  readonly earlierMessages: Set<UIMessage>;
  usage: LanguageModelUsage | undefined;
  failure: { error: unknown } | undefined;
  readonly #chat: TurnOwner;
  readonly #stop = new AbortController();
  readonly #halt = new AbortController();
  readonly #pipes = new Set<Promise<void>>();
  #isOver = false;
  #isMuted = false;

  constructor(chat: TurnOwner, alreadySent: UIMessageChunk[]) {
    this.#chat = chat;
    this.number = chat.conversation.state.turns;
    this.earlierMessages = new Set(chat.conversation.messages);
    this.streamOptions = { ...chat.agent.uiMessageStreamOptions };
    this.signal = this.#halt.signal;
    this.response = new TurnResponse({
      send: (chunk) => chat.link.output.write(chunk),
      newMessageId: () => (this.streamOptions.generateMessageId ?? generateId)(),
      alreadySent,
    });
    chat.link.signal.addEventListener("abort", this.#cancel);
  }

  get stopSignal(): AbortSignal {
    return this.#stop.signal;
  }

  get writer(): ChatWriter {
    return {
      write: (chunk) => this.write(chunk),
      // Muting ends with the hook, but a merged stream may go on, so a muted one is cancelled at once.
      merge: (stream) => void (this.#isMuted ? stream.cancel().catch(() => {}) : this.pipe(stream)),
    };
  }

  write(chunk: UIMessageChunk): void {
    if (this.#isOver) {
      if (chunk.type.startsWith("data-")) this.#chat.writeOutsideTurn(chunk);
    } else if (!this.#isMuted) {
      this.response.write(chunk);
    }
  }

  /** Drops what hooks write, where an earlier run has sent it already. */
  async mutedIf(isMuted: boolean, hooks: () => Promise<void>): Promise<void> {
    this.#isMuted = isMuted;
    await hooks().finally(() => (this.#isMuted = false));
  }

  stop(reason: string | undefined): void {
    const error = new DOMException(reason ?? "The user stopped the answer", "AbortError");
    this.#stop.abort(error);
    this.#halt.abort(error);
  }

  /** Keeps the first failure, which is the cause of any others. */
  fail(error: unknown): void {
    if (
      this.signal.aborted &&
      (error === this.signal.reason || (error as Error | undefined)?.name === "AbortError")
    )
      return;
    this.failure ??= { error };
    this.#halt.abort(new DOMException("The turn has failed", "AbortError"));
  }

  /** Sends a source to the client. It never rejects: a source that breaks fails the turn. */
  pipe(source: ChatPipeSource): Promise<void> {
    return this.include(this.#copy(source));
  }

  /** Makes the turn wait for work that writes to it, and fail if that does. */
  include(work: Promise<void>): Promise<void> {
    const piping = work.catch((error: unknown) => this.fail(error)).finally(() => this.#pipes.delete(piping));
    this.#pipes.add(piping);
    return piping;
  }

  async drain(): Promise<void> {
    while (this.#pipes.size > 0) await Promise.all(this.#pipes);
  }

  /** Does not wait for code that ignores the signal. */
  unlessHalted<T>(work: T | PromiseLike<T>): Promise<T> {
    return new Promise((resolve, reject) => {
      const halt = (): void => reject(this.signal.reason);
      if (this.signal.aborted) halt();
      this.signal.addEventListener("abort", halt);
      void Promise.resolve(work)
        .then(resolve, reject)
        .finally(() => this.signal.removeEventListener("abort", halt));
    });
  }

  /** Tells the client of a failure or a stop, unless an earlier run did. */
  end(): void {
    const { response } = this;
    this.#isOver = true;
    this.#chat.link.signal.removeEventListener("abort", this.#cancel);
    if (response.has("error") || response.has("abort")) return;
    if (this.failure) response.write({ type: "error", errorText: this.#describe(this.failure.error) });
    else if (this.stopSignal.aborted && !response.has("finish")) response.write({ type: "abort" });
  }

  readonly #cancel = (): void => this.#halt.abort(this.#chat.link.signal.reason);

  #describe(error: unknown): string {
    if (error instanceof ReportedError) return error.message.slice(0, MAX_ERROR_TEXT_LENGTH);
    try {
      return (this.streamOptions.onError ?? messageOf)(error).slice(0, MAX_ERROR_TEXT_LENGTH);
    } catch {
      return "An error occurred.";
    }
  }

  async #copy(source: ChatPipeSource): Promise<void> {
    const isModelResult = "toUIMessageStream" in source;
    let cause: unknown;
    const onError = (error: unknown): string => this.#describe((cause = error));
    const chunks = iteratorOf(
      isModelResult
        ? source.toUIMessageStream({ ...this.streamOptions, generateMessageId: undefined, onError } as never)
        : source,
    );
    try {
      for (
        let next = await this.unlessHalted(chunks.next());
        !next.done;
        next = await this.unlessHalted(chunks.next())
      ) {
        const chunk = next.value;
        if (typeof chunk?.type !== "string")
          throw new TypeError("A chat's stream must be made of UI message chunks");
        // Clients stop reading at either of these, so they are held back until the turn's hooks have written.
        if (chunk.type === "error") throw cause ?? new ReportedError(chunk.errorText);
        if (chunk.type === "abort") return this.stop(chunk.reason);
        cause = undefined;
        this.write(chunk);
        await this.#chat.link.output.room();
      }
    } finally {
      chunks.return?.().catch(() => {});
    }
    if (isModelResult) {
      this.usage = await this.unlessHalted(source.totalUsage);
      this.#chat.conversation.addUsage(this.usage);
    }
  }
}

/** An error chunk, whose text is already fit for the client. */
class ReportedError extends Error {}
