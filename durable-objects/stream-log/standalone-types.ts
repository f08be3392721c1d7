/** What is said to and of a standalone stream: one that has no run or session, and is created and deleted by name. */
import type { Offset } from "../../shared/stream-offset.ts";
import type { Piece } from "./piece.ts";

export interface Expiry {
  /** Counted from the last read or write. */
  ttlSeconds?: number;
  expiresAt?: number;
}

export interface ForkPoint {
  source: string;
  /** Absent: the source's tail. */
  offset?: Offset;
  /** How many more messages of a JSON stream, or bytes of another's next record, are inherited. */
  subOffset: number;
}

export interface StandaloneState extends Expiry {
  name: string;
  /** Differs each time that the name is created. */
  id: string;
  lineage: number;
  contentType: string;
  fork?: ForkPoint;
  /** Only a `live` stream is served. A `deleted` one is kept until nothing refers to it. */
  phase: "copying" | "live" | "deleted";
  /** The TTL counts from here. It runs a little ahead, so that most uses need not save it. */
  usedUntil: number;
  isListed?: boolean;
}

export interface Creation extends Expiry {
  name: string;
  /** A fork may leave it to its source. */
  contentType?: string;
  fork?: ForkPoint;
  pieces: Piece[];
  closes: boolean;
}

export interface Producer {
  id: string;
  epoch: number;
  /** Counts requests. */
  seq: number;
}

export interface StandaloneAppend {
  /** Absent if there are no pieces. */
  contentType?: string;
  pieces: Piece[];
  closes: boolean;
  producer?: Producer;
  /** Must sort after that of every earlier append. */
  writerSeq?: string;
}

export type Verdict =
  | "stored"
  | "repeat"
  | "closed"
  | "other-type"
  | "stale-epoch"
  | "epoch-not-at-start"
  | "gap"
  | "stale-writer-seq";

export interface AppendVerdict {
  verdict: Verdict;
  tail: Offset;
  isClosed: boolean;
  /** The last request that was accepted from this producer. */
  producer?: Producer;
}

export interface Description extends Expiry {
  id: string;
  lineage: number;
  contentType: string;
  firstSeq: number;
  nextSeq: number;
  isClosed: boolean;
  sizeBytes: number;
  createdAt: number;
}

export interface SliceRequest {
  from: Offset | "start" | "tail";
  /** 0 asks only where the read would start. */
  maxBytes: number;
  /** False for a look that does not count as a use. */
  renews: boolean;
}

export interface Slice {
  stream: Description;
  fromSeq: number;
  nextSeq: number;
  /** A JSON array or the bytes as written. Empty if there is nothing for a reader. */
  body: Uint8Array;
  /** Set in place of a body whose first record needs this `maxBytes`. */
  neededBytes?: number;
}

export interface ForkRequest extends ForkPoint {
  forkId: string;
  contentType?: string;
}

export interface Inheritance {
  source: Description;
  /** The records before this are inherited whole. */
  endSeq: number;
  /** The inherited part of the record at `endSeq`, or the unfinished character that will begin it. */
  partial?: Piece;
}
