import { ANY_GRANT, encodeFrame, type FeedState, type Frame, type Grant } from "./feed-protocol.ts";
import { renderBatches, renderEvents } from "./render.ts";
import type { StreamStore } from "./store.ts";

interface Rendered {
  payload: Uint8Array;
  nextSeq: number;
}

/** Sending costs time for each reader, so a round of it is followed by a pause in proportion. */
const PAUSE_MS_PER_READER = 0.05;
const LONGEST_PAUSE_MS = 500;
/** Below this a timer would cost more than it saves. */
const SHORTEST_PAUSE_MS = 2;

const NOTHING = new Uint8Array(0);

function send(socket: WebSocket, frame: Frame): boolean {
  try {
    socket.send(encodeFrame(frame));
    return true;
  } catch {
    // It has closed. A reader that is still there subscribes again from its cursor.
    return false;
  }
}

/** Feeds each reader's socket as far as its grant allows. See `feed-protocol.ts`. */
export class Readers {
  readonly #store: StreamStore;
  readonly #hasEnded: () => boolean;
  /** What is left of each grant. Readers whose grant is spent are not here. */
  readonly #live = new Map<WebSocket, Grant>();
  #isPausing = false;
  #hasNews = false;

  /** `survivors` are sockets that were accepted before the object last hibernated. */
  constructor(store: StreamStore, hasEnded: () => boolean, survivors: readonly WebSocket[]) {
    this.#store = store;
    this.#hasEnded = hasEnded;
    for (const socket of survivors) {
      send(socket, { grantId: ANY_GRANT, state: "spent", nextSeq: 0, payload: NOTHING });
    }
  }

  grant(socket: WebSocket, grant: Grant): void {
    this.#live.set(socket, grant);
    this.#feed(socket, grant, this.#render(grant));
  }

  remove(socket: WebSocket): void {
    this.#live.delete(socket);
  }

  /** Call when there are new records, or the stream may have ended. */
  notify(): void {
    this.#hasNews = true;
    if (!this.#isPausing) this.#sendRound();
  }

  #sendRound(): void {
    this.#hasNews = false;
    const groups = new Map<string, { grant: Grant; readers: [WebSocket, Grant][] }>();
    const hasEnded = this.#hasEnded();
    for (const [socket, grant] of this.#live) {
      if (grant.fromSeq >= this.#store.nextSeq && !hasEnded) continue;
      // Sizes are rounded so that readers with different amounts left can still share.
      const bytes = 2 ** Math.ceil(Math.log2(grant.bytes));
      const key = `${grant.format} ${grant.fromSeq} ${grant.endSeq} ${bytes}`;
      const group = groups.get(key) ?? { grant: { ...grant, bytes }, readers: [] };
      groups.set(key, group);
      group.readers.push([socket, grant]);
    }
    for (const group of groups.values()) {
      const rendered = this.#render(group.grant);
      for (const [socket, grant] of group.readers) this.#feed(socket, grant, rendered);
    }

    const pauseMs = Math.min(this.#live.size * PAUSE_MS_PER_READER, LONGEST_PAUSE_MS);
    this.#isPausing = pauseMs >= SHORTEST_PAUSE_MS;
    if (!this.#isPausing) return;
    setTimeout(() => {
      this.#isPausing = false;
      if (this.#hasNews) this.#sendRound();
    }, pauseMs);
  }

  #render({ fromSeq, endSeq = Infinity, bytes, format }: Grant): Rendered {
    const store = this.#store;
    const pieces = store.read(fromSeq, endSeq, bytes);
    const last = pieces.at(-1);
    if (!last) return { payload: NOTHING, nextSeq: Math.max(fromSeq, store.state.firstSeq) };
    const tail = { seq_num: store.nextSeq, timestamp: store.lastTimestamp };
    const payload = format === "events" ? renderEvents(pieces) : renderBatches(pieces, tail);
    return { payload, nextSeq: last.firstSeq + last.count };
  }

  #feed(socket: WebSocket, grant: Grant, { payload, nextSeq }: Rendered): void {
    grant.fromSeq = nextSeq;
    grant.bytes -= payload.length;
    const state = this.#stateOf(grant);
    const isSent = send(socket, { grantId: grant.id, state, nextSeq, payload });
    if (!isSent || state !== "live") this.#live.delete(socket);
  }

  #stateOf({ fromSeq, endSeq = Infinity, bytes }: Grant): FeedState {
    const isAtTail = fromSeq >= this.#store.nextSeq;
    if (fromSeq >= endSeq || (isAtTail && this.#hasEnded())) return "ended";
    return isAtTail && bytes > 0 ? "live" : "spent";
  }
}
