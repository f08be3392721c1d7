/**
 * The Worker's end of a reader's socket to a `StreamLog`.
 *
 * The object sends nothing unasked. The feed grants it a number of bytes from a cursor, and grants more once
 * the reader has taken them, so a slow reader's backlog stays in storage. The cursor is kept here: when the
 * socket breaks, a new one carries on from the same record. `sse-source.ts` turns the records into SSE.
 */
import {
  ANY_GRANT,
  decodeFrame,
  type Frame,
  type ReadGrant,
  type StreamLogClient,
} from "../../durable-objects/stream-log/client.ts";
import { backoffMs, sleep } from "../../shared/backoff.ts";
import { SECOND } from "../../shared/durations.ts";
import { secureRandom } from "../../shared/ids.ts";
import type { ReaderMemory } from "./reader-memory.ts";

export interface FeedListener {
  /** A large payload has memory set aside for it until the next `want`. */
  records(payload: Uint8Array, isLarge: boolean): void;
  /** The object has confirmed that there is nothing more for now. */
  caughtUp(): void;
  ended(): void;
  /** The feed cannot carry on in this invocation. */
  broken(): void;
}

export type FeedRange = Pick<ReadGrant, "fromSeq" | "endSeq" | "format" | "control">;

/** Each connection is a subrequest, and Cloudflare allows an invocation only so many. */
const MAX_RESUBSCRIBES = 100;
const ANSWER_TIMEOUT_MS = 30 * SECOND;
const ROOM_POLL_MS = 100;
/** The same records may be rendered a little longer the second time. */
const ROOM_SLACK_BYTES = 256;

/** A reader's cursor, and the socket that advances it. It outlives restarts of the object. */
export class Feed {
  readonly #log: StreamLogClient;
  readonly #range: FeedRange;
  readonly #listener: FeedListener;
  readonly #memory: ReaderMemory;
  #socket: WebSocket | undefined;
  #grantId = 0;
  #isGranted = false;
  #isWanted = false;
  #grantBytes = 0;
  #lastPayloadBytes = 0;
  /** Set while the next records are too large for an ordinary grant. */
  #largeRoomBytes: number | undefined;
  #isWaitingForRoom = false;
  #unansweredSince: number | undefined;
  #resubscribes = 0;
  #failuresInARow = 0;
  #isClosed = false;

  constructor(
    log: StreamLogClient,
    socket: WebSocket,
    range: FeedRange,
    memory: ReaderMemory,
    listener: FeedListener,
  ) {
    this.#memory = memory;
    this.#log = log;
    this.#range = { ...range };
    this.#listener = listener;
    this.#adopt(socket);
  }

  /** The reader has taken all that it was given. */
  want(): void {
    this.#isWanted = true;
    if (!this.#isGranted) this.#grant();
  }

  /** Asks the object afresh, unless the reader is behind. The answer is records or `caughtUp`. */
  confirm(): void {
    if (this.#isWanted && this.#unansweredSince === undefined) this.#grant();
  }

  /** Replaces a socket that has gone silent without closing. */
  checkHealth(): void {
    if (Date.now() - (this.#unansweredSince ?? Infinity) > ANSWER_TIMEOUT_MS) void this.#resubscribe();
  }

  close(): void {
    this.#isClosed = true;
    this.#dropSocket();
  }

  #adopt(socket: WebSocket): void {
    this.#socket = socket;
    socket.binaryType = "arraybuffer";
    socket.accept();
    socket.addEventListener("message", ({ data }) => {
      if (socket === this.#socket) this.#receive(decodeFrame(data as ArrayBuffer));
    });
    const replace = (): void => {
      if (socket === this.#socket) void this.#resubscribe();
    };
    socket.addEventListener("close", replace);
    socket.addEventListener("error", replace);
  }

  #grant(): void {
    if (!this.#socket || this.#isWaitingForRoom) return;
    let roomBytes = this.#largeRoomBytes;
    if (roomBytes === undefined) {
      roomBytes = this.#memory.reserve(this.#lastPayloadBytes);
      this.#grantBytes = Math.floor(roomBytes / 2);
    } else if (!this.#memory.reserveLarge(roomBytes)) return void this.#grantLater();
    this.#isGranted = true;
    this.#unansweredSince = Date.now();
    try {
      const grant: ReadGrant = { ...this.#range, id: ++this.#grantId, bytes: this.#grantBytes, roomBytes };
      this.#socket.send(JSON.stringify(grant));
    } catch {
      void this.#resubscribe();
    }
  }

  async #grantLater(): Promise<void> {
    this.#isWaitingForRoom = true;
    await sleep(ROOM_POLL_MS * (0.5 + secureRandom()));
    this.#isWaitingForRoom = false;
    if (this.#isWanted) this.want();
  }

  #receive({ grantId, state, nextSeq, payload }: Frame): void {
    if (grantId !== this.#grantId && grantId !== ANY_GRANT) return;
    this.#unansweredSince = undefined;
    this.#failuresInARow = 0;
    this.#range.fromSeq = Math.max(this.#range.fromSeq, nextSeq);
    if (state === "short") {
      this.#isGranted = false;
      this.#largeRoomBytes = Number(new TextDecoder().decode(payload)) + ROOM_SLACK_BYTES;
      if (this.#isWanted) this.want();
      return;
    }
    const isLarge = this.#largeRoomBytes !== undefined;
    this.#largeRoomBytes = undefined;
    // A large grant is good for one frame, so that its memory is soon free for other readers.
    if (isLarge) this.#grantId++;
    this.#isGranted = state !== "spent" && !isLarge;
    if (payload.length > 0) {
      this.#isWanted = false;
      this.#lastPayloadBytes = isLarge ? 0 : payload.length;
      this.#listener.records(payload, isLarge);
    }
    if (state === "ended") this.#listener.ended();
    else if (this.#isGranted && payload.length === 0) this.#listener.caughtUp();
    else if (this.#isWanted) this.want();
  }

  async #resubscribe(): Promise<void> {
    this.#dropSocket();
    if (++this.#resubscribes > MAX_RESUBSCRIBES) return this.#listener.broken();
    await sleep(backoffMs(++this.#failuresInARow, 50, 2 * SECOND, secureRandom));
    if (this.#isClosed) return;
    try {
      this.#adopt((await this.#log.subscribe()).socket);
    } catch {
      // Leave further retries to the client. It has the cursor, and if the fault lasts its next request gets
      // the error.
      return this.#listener.broken();
    }
    if (this.#isClosed) this.#dropSocket();
    else if (this.#isWanted) this.want();
  }

  #dropSocket(): void {
    const socket = this.#socket;
    this.#socket = undefined;
    this.#isGranted = false;
    this.#unansweredSince = undefined;
    if (socket?.readyState === WebSocket.OPEN) socket.close(1000);
  }
}
