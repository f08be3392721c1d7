import type { SseFormat, StreamLogClient } from "../../durable-objects/stream-log/client.ts";
import { MINUTE, SECOND } from "../../shared/durations.ts";
import { STREAM_PING_INTERVAL_MS } from "../../shared/limits.ts";
import { Feed, type FeedRange } from "./feed.ts";
import { isLargeRecordMemoryScarce, type ReaderMemory } from "./reader-memory.ts";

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
  slices: { finished: ": finished\n\n", idle: ": idle\n\n", reconnect: ": reconnect\n\n" },
};

/** A socket can die without closing, which only a question shows. Each one wakes the object. */
const RECHECK_MS = 2 * MINUTE;

/** The runtime keeps what it is given until the reader takes it, so it gets a large payload in copies of this size. */
const SLICE_BYTES = 8 * 1024;

const encoder = new TextEncoder();

function pingText(format: SseFormat): string {
  return format !== "batches" ? ": ping\n\n" : `event: ping\ndata: {"timestamp":${Date.now()}}\n\n`;
}

interface SourceOptions {
  opening: string;
  idleTimeoutMs: number;
  lifetimeMs: number;
  memory: ReaderMemory;
  /** If false, the response fails where it would ask for a reconnection, since a clean end would pass for the stream's. */
  canResume?: boolean;
}

/** The body of one response. It asks its feed for more only when its queue is empty. */
export class SseSource {
  readonly #format: SseFormat;
  readonly #options: SourceOptions;
  readonly #feed: Feed;
  #controller: ReadableStreamDefaultController<Uint8Array> | undefined;
  #lastRecordAt = Date.now();
  /** What is left of a large payload, and the ending that waits for it. */
  #large: { rest: Uint8Array; movedAt: number; ending?: Ending } | undefined;
  /** Set once the closing text is queued. The memory stays set aside until the reader has come that far. */
  #endedAt: number | undefined;
  #isCutShort = false;
  #idleTimer: ReturnType<typeof setTimeout>;
  readonly #pingTimer: ReturnType<typeof setInterval>;
  readonly #lifeTimer: ReturnType<typeof setTimeout>;

  constructor(
    log: StreamLogClient,
    socket: WebSocket,
    range: FeedRange & { format: SseFormat },
    options: SourceOptions,
  ) {
    this.#format = range.format;
    this.#options = options;
    this.#feed = new Feed(log, socket, range, options.memory, {
      records: (payload, isLarge) => {
        this.#lastRecordAt = Date.now();
        if (!isLarge) return this.#controller?.enqueue(payload);
        this.#large = { rest: payload, movedAt: Date.now() };
        this.pull();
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
    if (this.#endedAt !== undefined) {
      if (this.#isCutShort) this.#controller?.error(new Error("The reader cannot reconnect"));
      else this.#controller?.close();
      return this.cancel();
    }
    const large = this.#large;
    if (!large) return this.#feed.want();
    const slice = large.rest.slice(0, SLICE_BYTES);
    large.rest = large.rest.subarray(SLICE_BYTES);
    large.movedAt = Date.now();
    const isLast = large.rest.length === 0;
    if (isLast) this.#large = undefined;
    this.#controller?.enqueue(slice);
    if (isLast && large.ending) this.#end(large.ending);
  }

  cancel(): void {
    this.#controller = undefined;
    this.#feed.close();
    clearTimeout(this.#idleTimer);
    clearInterval(this.#pingTimer);
    clearTimeout(this.#lifeTimer);
    this.#large = undefined;
    this.#options.memory.release();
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
    this.#options.memory.renew();
    const movedAt = this.#large?.movedAt ?? this.#endedAt;
    if (movedAt !== undefined) return this.#dropIfStalled(movedAt);
    this.#feed.checkHealth();
    if ((this.#controller?.desiredSize ?? 0) > 0)
      this.#controller?.enqueue(encoder.encode(pingText(this.#format)));
  }

  /** It is not reading, so it cannot be told why. It resumes as after any broken connection. */
  #dropIfStalled(movedAt: number): void {
    const isInTheWay = this.#large && isLargeRecordMemoryScarce();
    const patienceMs = isInTheWay ? STREAM_PING_INTERVAL_MS / 2 : this.#options.lifetimeMs;
    if (Date.now() - movedAt < patienceMs) return;
    const controller = this.#controller;
    this.cancel();
    controller?.error(new Error("The reader stalled"));
  }

  #end(ending: Ending): void {
    this.#feed.close();
    if (this.#large) this.#large.ending ??= ending;
    else if (this.#endedAt === undefined) {
      this.#endedAt = Date.now();
      this.#isCutShort = ending === "reconnect" && this.#options.canResume === false;
      this.#controller?.enqueue(encoder.encode(CLOSING_TEXT[this.#format][ending]));
    }
  }
}
