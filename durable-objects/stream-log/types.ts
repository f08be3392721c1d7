import type { Environment } from "../../shared/environment.ts";
import type { AttemptRef } from "../../shared/runner-protocol.ts";
import type { RecordContent, StreamRecord } from "../../shared/stream-record.ts";
import type { ScopeMark, StreamEdit } from "../../shared/withdrawal.ts";

/** Says which stream a call is for. The object learns who it is from its first call. */
export interface StreamAddress {
  environment: Pick<Environment, "id" | "locationHint">;
  /** Unique in the environment. */
  name: string;
  /** The run whose end also ends the stream. */
  runId?: string;
  /** The key that the run lists among its output streams once something writes here. */
  key?: string;
  /** A log refuses an attempt only once a later one has written, so that an attempt's last lines arrive. */
  isLog?: boolean;
  /** Nothing ends it and no reader keeps a cursor, so retention removes the whole of it. */
  isDisposable?: boolean;
  /** The caller reads with a public token, and so may wait for only so many of the run's streams. */
  isPublicReader?: boolean;
  /** It exists only once it has been created: see `standalone-stream.ts`. */
  isStandalone?: boolean;
  /** The standalone stream that the caller has been reading. A later one of the same name is not found. */
  pinnedId?: string;
}

/** A prebuilt record, or a value's JSON on one line. One whose `key` is known is not stored again. */
export type NewRecord = (RecordContent | { json: string }) & { key?: string };

export interface AppendOptions {
  /** Identifies the whole append, at the cost of one row rather than one for each record. */
  key?: string;
  /** Drops earlier records in the same commit. The newest record always stays. */
  trimBefore?: number;
  /** Fences writers: once the stream has seen an epoch, it refuses appends with a lower one. */
  epoch?: number;
  /** The attempt that is writing, which is refused once it has been replaced. */
  writer?: AttemptRef;
}

export interface EditRequest {
  writer: AttemptRef;
  edit: StreamEdit;
  /** A repeat with the same key changes nothing. */
  key: string;
}

export interface AppendResult {
  /** One for each record given. A duplicate has the number that it got the first time. */
  seqs: number[];
  isDuplicate: boolean[];
  nextSeq: number;
  timestamp: number;
}

export interface Page {
  records: StreamRecord[];
  /** Where the next page starts. */
  nextSeq: number;
  /** The number that the stream's next record will get. */
  tailSeq: number;
}

export interface Peek {
  /** The last record that is not a command. */
  last?: StreamRecord;
  nextSeq: number;
}

export interface Watch {
  tokenId: string;
  /** Absent: any record will do. */
  afterSeq?: number;
  /** When the token times out, after which the watcher is forgotten. */
  expiresAt?: number;
}

export type { WriterPosition } from "../../shared/writer-protocol.ts";

export interface UploadStart {
  /** Absent for a writer that cannot resume: each of its lines is new. */
  clientId?: string;
  /** The index of the body's first line. */
  firstIndex: number;
  /** The attempt that is writing, which is refused once it has been replaced. */
  writer?: AttemptRef;
  /** Which of that attempt's scopes own the lines. */
  marks?: ScopeMark[];
}

/** An upload that is small enough to be held whole, and so to be sent again. */
export interface WholeUpload extends UploadStart {
  clientId: string;
  body: Uint8Array;
}

/** Who is writing over a socket. */
export interface SocketWriter extends Pick<WholeUpload, "clientId" | "writer"> {
  /** Messages are refused from this time, so that a socket does not outlive its key. */
  trustedUntil: number;
}
