import type { SseFormat, StreamLogClient } from "../../durable-objects/stream-log/client.ts";
import { MINUTE, SECOND } from "../../shared/durations.ts";
import { STREAM_PING_INTERVAL_MS } from "../../shared/limits.ts";
import { Feed, type FeedRange } from "./feed.ts";
import { forgetReader, noteReader } from "./grant-size.ts";

type Ending = "finished" | "idle" | "reconnect";

/**
 * Trigger.dev's clients take a clean end to mean that the stream is over, and reconnect on `error`.
 * An `EventSource` reconnects after any end, until it is answered with 204.
 */
const CLOSING_TEXT: Record<SseFormat, Record<Ending, string>> = {
  batches: {
    finished: "data: [DONE]\n\n",
    idle: ": idle\n\ndata: [DONE]\n\n",
    reconnect: 'event: error\ndata: {"error":"Reconnect to continue"}\n\n',
  },
  events: { finished: ": finished\n\n", idle: ": idle\n\n", reconnect: ": reconnect\n\n" },
};

/** A socket can die without closing, which only a question shows. Each one wakes the object. */
const RECHECK_MS = 2 * MINUTE;

const encoder = new TextEncoder();

function pingText(format: SseFormat): string {
  return format === "events" ? ": ping\n\n" : `event: ping\ndata: {"timestamp":${Date.now()}}\n\n`;
}

interface SourceOptions {
  opening: string;
  idleTimeoutMs: number;
  lifetimeMs: number;
}

/** The body of one response. It asks its feed for more only when its queue is empty. */
export class SseSource {
  readonly #id = Symbol();
  readonly #format: SseFormat;
  readonly #options: SourceOptions;
  readonly #feed: Feed;
  #controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  #lastRecordAt = Date.now();
  #idleTimer: ReturnType<typeof setTimeout>;
  readonly #pingTimer: ReturnType<typeof setInterval>;
  readonly #lifeTimer: ReturnType<typeof setTimeout>;

  constructor(log: StreamLogClient, socket: WebSocket, range: FeedRange, options: SourceOptions) {
    this.#format = range.format;
    this.#options = options;
    noteReader(this.#id);
    this.#feed = new Feed(log, socket, range, {
      records: (payload) => {
        this.#lastRecordAt = Date.now();
        this.#controller?.enqueue(payload);
      },
      caughtUp: () => {
        if (this.#idleTimeLeftMs() <= 0) this.#end("idle");
      },
      ended: () => this.#end("finished"),
      broken: () => this.#end("reconnect"),
    });
    this.#idleTimer = setTimeout(() => this.#checkIdle(), Math.min(options.idleTimeoutMs, RECHECK_MS));
    this.#pingTimer = setInterval(() => this.#ping(), STREAM_PING_INTERVAL_MS);
    // A reader can vanish unnoticed, and an invocation's CPU time and subrequests run out.
    this.#lifeTimer = setTimeout(() => this.#end("reconnect"), options.lifetimeMs);
  }

  start(controller: ReadableStreamDefaultController<Uint8Array>): void {
    this.#controller = controller;
    controller.enqueue(encoder.encode(this.#options.opening));
  }

  pull(): void {
    this.#feed.want();
  }

  cancel(): void {
    this.#controller = undefined;
    this.#feed.close();
    clearTimeout(this.#idleTimer);
    clearInterval(this.#pingTimer);
    clearTimeout(this.#lifeTimer);
    forgetReader(this.#id);
  }

  #idleTimeLeftMs(): number {
    return this.#lastRecordAt + this.#options.idleTimeoutMs - Date.now();
  }

  /** Silence alone does not end a read: the reader may be stalled, or the socket dead, with records waiting. */
  #checkIdle(): void {
    const leftMs = this.#idleTimeLeftMs();
    if (leftMs <= 0 || Date.now() - this.#lastRecordAt >= RECHECK_MS) this.#feed.confirm();
    this.#idleTimer = setTimeout(() => this.#checkIdle(), leftMs > 0 ? Math.min(leftMs, RECHECK_MS) : SECOND);
  }

  #ping(): void {
    noteReader(this.#id);
    this.#feed.checkHealth();
    if ((this.#controller?.desiredSize ?? 0) > 0)
      this.#controller?.enqueue(encoder.encode(pingText(this.#format)));
  }

  #end(ending: Ending): void {
    const controller = this.#controller;
    this.cancel();
    controller?.enqueue(encoder.encode(CLOSING_TEXT[this.#format][ending]));
    controller?.close();
  }
}
