/**
 * What a Worker that serves SSE and a StreamLog say over their WebSocket.
 *
 * The Worker sends a grant: a cursor and a number of bytes. The object answers at once, then sends records
 * as they come until the bytes are spent. So a slow reader is served from storage and never queues, and
 * the object may forget its readers whenever it likes, since it can ask them all for new grants.
 */

import type { Encoding } from "../../shared/stream-offset.ts";

/** `slices` is the Durable Streams protocol's. */
export type SseFormat = "batches" | "events" | "slices";

/** What the format `slices` needs to know. */
export interface ControlFields {
  encoding: Encoding;
  lineage: number;
  cursor: string;
}

export interface ReadGrant {
  /** Counts from 1. A new grant replaces the last, whose frames the Worker then ignores. */
  id: number;
  fromSeq: number;
  /** The feed ends before this record. */
  endSeq?: number;
  bytes: number;
  /** `bytes` may be overshot, by a whole record at worst, but never this. Absent from a Worker of 0.1.0. */
  roomBytes?: number;
  /** `signal` moves the cursor and sends no records. */
  format: SseFormat | "signal";
  control?: ControlFields;
}

/**
 * `live`: every record so far has been sent. `spent`: send another grant. `ended`: nothing will follow.
 * `short`: send a grant with the room that the payload names, in digits.
 */
const FEED_STATES = ["live", "spent", "ended", "short"] as const;
export type FeedState = (typeof FEED_STATES)[number];

/** The grant id in a frame from an object that no longer knows the grant. */
export const ANY_GRANT = 0;

export interface Frame {
  grantId: number;
  state: FeedState;
  nextSeq: number;
  /** SSE text, ready to send. */
  payload: Uint8Array;
}

const HEADER_BYTES = 13;

let scratch = new Uint8Array(0);

/** The result is valid until the next call, which is enough since a socket copies what it sends. */
export function encodeFrame({ grantId, state, nextSeq, payload }: Frame): Uint8Array {
  const size = HEADER_BYTES + payload.length;
  if (size > scratch.length) scratch = new Uint8Array(size + 64 * 1024);
  const bytes = scratch.subarray(0, size);
  const header = new DataView(bytes.buffer);
  header.setUint8(0, FEED_STATES.indexOf(state));
  header.setUint32(1, grantId);
  header.setFloat64(5, nextSeq);
  bytes.set(payload, HEADER_BYTES);
  return bytes;
}

export function decodeFrame(buffer: ArrayBuffer): Frame {
  const header = new DataView(buffer);
  return {
    state: FEED_STATES[header.getUint8(0)] ?? "spent",
    grantId: header.getUint32(1),
    nextSeq: header.getFloat64(5),
    payload: new Uint8Array(buffer, HEADER_BYTES),
  };
}
