import { ANY_GRANT, encodeFrame, type FeedState, type Frame, type ReadGrant } from "./feed-protocol.ts";
import { renderBatches, renderEvents } from "./render.ts";
import { controlEvent, renderSlice } from "./slices.ts";
import type { StreamStore } from "./store.ts";

interface Rendered {
  payload: Uint8Array;
  nextSeq: number;
}

/**
 * A crowd is served a group at a time, with a pause between. So a writer never waits for more than one group,
 * and each group gets all that has been written by the time it is served.
 */
const READERS_PER_GROUP = 50;
const MAX_GROUPS_PER_ROUND = 200;
const PAUSE_MS = 2;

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

/** Rounded, so that readers with different amounts left can still share a rendering. */
function roundedBytes({ bytes }: ReadGrant): number {
  return 2 ** Math.ceil(Math.log2(bytes));
}

function sharingKey(grant: ReadGrant): string {
  return `${grant.format} ${grant.fromSeq} ${grant.endSeq} ${roundedBytes(grant)} ${grant.control?.cursor} ${grant.control?.lineage}`;
}

/** Feeds each reader's socket as far as its grant allows. See `feed-protocol.ts`. */
export class Readers {
  readonly #store: StreamStore;
  readonly #hasEnded: () => boolean;
  /** What is left of each grant. Those served longest ago come first, and spent ones are not here. */
  readonly #live = new Map<WebSocket, ReadGrant>();
  #isPausing = false;

  /** `survivors` are sockets that were accepted before the object last hibernated. */
  constructor(store: StreamStore, hasEnded: () => boolean, survivors: readonly WebSocket[]) {
    this.#store = store;
    this.#hasEnded = hasEnded;
    for (const socket of survivors) {
      send(socket, { grantId: ANY_GRANT, state: "spent", nextSeq: 0, payload: NOTHING });
    }
  }

  grant(socket: WebSocket, grant: ReadGrant): void {
    this.#feed(socket, grant, this.#render(grant));
  }

  remove(socket: WebSocket): void {
    this.#live.delete(socket);
  }

  /** Call when there are new records, or the stream may have ended. */
  notify(): void {
    if (this.#isPausing) return;
    const groupSize = Math.max(READERS_PER_GROUP, Math.ceil(this.#live.size / MAX_GROUPS_PER_ROUND));
    const due = this.#longestWaiting(groupSize);
    // A rendering is valid only until the next, so readers who can share one are served together.
    for (const readers of Map.groupBy(due, ([, grant]) => sharingKey(grant)).values()) {
      let rendered: Rendered | undefined;
      for (const [socket, grant] of readers) {
        rendered ??= this.#render({ ...grant, bytes: roundedBytes(grant) });
        this.#feed(socket, grant, rendered);
      }
    }
    if (due.length < groupSize) return;
    this.#isPausing = true;
    setTimeout(() => {
      this.#isPausing = false;
      this.notify();
    }, PAUSE_MS);
  }

  #longestWaiting(count: number): [WebSocket, ReadGrant][] {
    const hasEnded = this.#hasEnded();
    const due: [WebSocket, ReadGrant][] = [];
    for (const [socket, grant] of this.#live) {
      if (grant.fromSeq >= this.#store.nextSeq && !hasEnded) continue;
      if (due.push([socket, grant]) === count) break;
    }
    return due;
  }

  #render({ fromSeq, endSeq = Infinity, bytes, format, control }: ReadGrant): Rendered {
    const store = this.#store;
    if (format === "signal") return { payload: NOTHING, nextSeq: Math.max(fromSeq, store.nextSeq) };
    if (this.#isOutdated(control)) return { payload: NOTHING, nextSeq: fromSeq };
    const pieces = store.read(fromSeq, endSeq, bytes);
    const last = pieces.at(-1);
    if (control && (last || (this.#hasEnded() && fromSeq < endSeq))) {
      const nextSeq = last ? last.firstSeq + last.count : store.nextSeq;
      const place = { isAtTail: nextSeq >= store.nextSeq, hasEnded: this.#hasEnded() };
      return {
        payload: renderSlice(pieces, control.encoding, controlEvent(control, nextSeq, place)),
        nextSeq,
      };
    }
    if (!last) return { payload: NOTHING, nextSeq: Math.max(fromSeq, store.state.firstSeq) };
    const tail = { seq_num: store.nextSeq, timestamp: store.lastTimestamp };
    const payload = format === "events" ? renderEvents(pieces) : renderBatches(pieces, tail);
    return { payload, nextSeq: last.firstSeq + last.count };
  }

  #feed(socket: WebSocket, grant: ReadGrant, { payload, nextSeq }: Rendered): void {
    if (payload.length > (grant.roomBytes ?? Infinity)) {
      const neededBytes = new TextEncoder().encode(String(payload.length));
      send(socket, { grantId: grant.id, state: "short", nextSeq: grant.fromSeq, payload: neededBytes });
      return this.remove(socket);
    }
    if (grant.roomBytes !== undefined) grant.roomBytes -= payload.length;
    grant.fromSeq = nextSeq;
    grant.bytes -= payload.length;
    const state = this.#stateOf(grant);
    const isSent = send(socket, { grantId: grant.id, state, nextSeq, payload });
    this.#live.delete(socket);
    if (isSent && state === "live") this.#live.set(socket, grant);
  }

  /** Such a reader's response ends, and its next request shows whether it has read what was withdrawn. */
  #isOutdated(control: ReadGrant["control"]): boolean {
    return control !== undefined && control.lineage !== this.#store.lineage;
  }

  #stateOf({ fromSeq, endSeq = Infinity, bytes, control }: ReadGrant): FeedState {
    if (this.#isOutdated(control)) return "ended";
    const isAtTail = fromSeq >= this.#store.nextSeq;
    if (fromSeq >= endSeq || (isAtTail && this.#hasEnded())) return "ended";
    return isAtTail && bytes > 0 ? "live" : "spent";
  }
}
