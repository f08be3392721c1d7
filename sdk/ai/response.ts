import type { FinishReason, UIMessage, UIMessageChunk } from "ai";
import { MAX_ANSWER_LENGTH } from "../../shared/limits.ts";
import { buildMessage, isTransient } from "./response-message.ts";

type FinishChunk = Extract<UIMessageChunk, { type: "finish" }>;

export type ResponseOptions = {
  /** Gives the length of the record. */
  send(chunk: UIMessageChunk): number;
  newMessageId(): string;
  /** What an earlier run sent of this answer before it died. */
  alreadySent: UIMessageChunk[];
};

/**
 * One turn's answer. However many hooks and model calls write to it, the client sees one `start`
 * ahead of everything, and one `finish` when `run` is done, by which a later run knows that it is whole.
 */
export class TurnResponse {
  /** The assistant message that this turn adds to, after a tool result or an approval. */
  continued: UIMessage | undefined;
  readonly #options: ResponseOptions;
  readonly #chunks: UIMessageChunk[];
  #finish: FinishChunk | undefined;
  #sentLength = 0;

  constructor(options: ResponseOptions) {
    this.#options = options;
    this.#chunks = [...options.alreadySent];
  }

  get finishReason(): FinishReason | undefined {
    return this.#finish?.finishReason;
  }

  get chunkCount(): number {
    return this.#chunks.length;
  }

  has(type: UIMessageChunk["type"]): boolean {
    return this.#chunks.some((chunk) => chunk.type === type);
  }

  write(chunk: UIMessageChunk): void {
    if (chunk.type === "error" || chunk.type === "abort") {
      this.#keep(chunk);
    } else if (this.#sentLength > MAX_ANSWER_LENGTH) {
      throw new Error(`The answer is over the limit of ${MAX_ANSWER_LENGTH} characters of JSON.`);
    } else if (isTransient(chunk)) {
      this.#sentLength += this.#options.send(chunk);
    } else if (chunk.type === "start") {
      this.#start(chunk.messageMetadata);
    } else if (chunk.type === "finish") {
      this.#finish = { type: "finish", finishReason: chunk.finishReason };
      if (chunk.messageMetadata !== undefined) this.#start(chunk.messageMetadata);
    } else {
      this.#start(undefined);
      this.#keep(chunk);
    }
  }

  finish(): void {
    if (this.has("start") && !this.has("finish")) this.#keep(this.#finish ?? { type: "finish" });
  }

  message(): Promise<UIMessage | undefined> {
    return buildMessage(this.#chunks, this.continued);
  }

  #start(messageMetadata: unknown): void {
    if (!this.has("start")) {
      this.#keep({
        type: "start",
        messageId: this.continued?.id ?? this.#options.newMessageId(),
        messageMetadata,
      });
    } else if (messageMetadata !== undefined) {
      this.#keep({ type: "message-metadata", messageMetadata });
    }
  }

  #keep(chunk: UIMessageChunk): void {
    this.#sentLength += this.#options.send(chunk);
    this.#chunks.push(chunk);
  }
}
