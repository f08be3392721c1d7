import { createParser } from "eventsource-parser";
import { STREAM_PING_INTERVAL_MS } from "../../shared/limits.ts";
import type { RecordContent } from "../../shared/stream-record.ts";
import type { Client } from "../core/client-options.ts";
import { ApiError, errorOfResponse } from "../core/http.ts";

export interface SseRequest {
  /** Any route that serves a stream as SSE. */
  path: string;
  from?: "beginning" | "latest";
  /** How long the server waits for a record before it ends the read. */
  timeoutInSeconds?: number;
  /** Aborting ends the iteration without an error. */
  signal?: AbortSignal;
  headers?: Record<string, string>;
  fetch?: (url: string, init: RequestInit) => Promise<Response>;
}

/** Why a read is over: the stream has ended, the timeout has passed, or the signal has fired. */
export type ReadEnding = "finished" | "idle" | "aborted";

type WireRecord = RecordContent & { seq_num: number; timestamp: number };

/** Pings come far more often than this, so a connection that stays silent so long is dead. */
const SILENCE_TIMEOUT_MS = 6 * STREAM_PING_INTERVAL_MS;

/** One SSE response. Network failures come out of it as `ApiError`s. */
export class SseConnection {
  /** Set only by the server's end marker, since a proxy may also end a body cleanly. */
  ending: ReadEnding | undefined;
  readonly #options: SseRequest;
  #baseURL = "";
  readonly #controller = new AbortController();
  readonly #abort = (): void => this.#controller.abort();
  readonly #decoder = new TextDecoder();
  #reader: ReadableStreamDefaultReader<Uint8Array> | undefined;
  #records: WireRecord[] = [];
  #isIdle = false;
  readonly #parser = createParser({
    onComment: (comment) => (this.#isIdle = comment === "idle"),
    onEvent: ({ event, data }) => {
      if (event === "batch") {
        this.#records = this.#records.concat((JSON.parse(data) as { records: WireRecord[] }).records);
      } else if (data === "[DONE]") this.ending = this.#isIdle ? "idle" : "finished";
    },
  });

  constructor(options: SseRequest) {
    this.#options = options;
    options.signal?.addEventListener("abort", this.#abort);
  }

  async open({ baseURL, accessToken }: Client, cursor: number | undefined): Promise<Response> {
    this.#baseURL = baseURL;
    const { path, from, timeoutInSeconds, fetch: send = fetch } = this.#options;
    const headers = {
      accept: "text/event-stream",
      authorization: `Bearer ${accessToken}`,
      ...(cursor !== undefined && { "last-event-id": String(cursor) }),
      ...(cursor === undefined && from === "latest" && { "x-trigger-stream-start": "latest" }),
      ...(timeoutInSeconds !== undefined && { "timeout-seconds": String(timeoutInSeconds) }),
      ...this.#options.headers,
    };
    const response = await this.#guard(send(baseURL + path, { headers, signal: this.#controller.signal }));
    if (!response.ok) throw await this.#guard(errorOfResponse(response));
    // A web app at the wrong address answers every path with its page, which would read as a broken stream.
    const isPage = response.headers.get("content-type")?.startsWith("text/html");
    if (isPage && !response.headers.has("stream-next-offset")) {
      throw new ApiError(
        `${baseURL} answered with a page, not a stream. Is that Tideway's address?`,
        response,
      );
    }
    this.#reader = response.body?.getReader();
    return response;
  }

  /** The records completed by the next piece of the body, or undefined at its end. */
  async next(): Promise<WireRecord[] | undefined> {
    const bytes = await this.nextBytes();
    if (!bytes) return undefined;
    this.#records = [];
    this.#parser.feed(this.#decoder.decode(bytes, { stream: true }));
    return this.#records;
  }

  /** The next piece of the body as it came, for a caller that knows another framing. */
  async nextBytes(): Promise<Uint8Array | undefined> {
    return this.#reader && (await this.#guard(this.#reader.read())).value;
  }

  close(): void {
    this.#options.signal?.removeEventListener("abort", this.#abort);
    this.#abort();
  }

  async #guard<T>(step: Promise<T>): Promise<T> {
    const timer = setTimeout(this.#abort, SILENCE_TIMEOUT_MS);
    try {
      return await step;
    } catch (cause) {
      throw new ApiError(
        `The connection to the stream at ${this.#baseURL} failed`,
        undefined,
        undefined,
        cause,
      );
    } finally {
      clearTimeout(timer);
    }
  }
}
