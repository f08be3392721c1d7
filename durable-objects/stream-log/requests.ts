/** Uploads and sockets reach a StreamLog by `fetch`, since RPC carries neither sockets nor raw bodies. */
import type { Outcome } from "../support/rpc.ts";
import type { SocketWriter, StreamAddress, UploadStart, WriterPosition } from "./types.ts";

export type ObjectRequest = { address: StreamAddress } & (
  | { kind: "upload"; start: UploadStart }
  | { kind: "subscribe" }
  // An object that predates sockets takes this for an empty upload, by its `start`.
  | { kind: "write-socket"; start: UploadStart & SocketWriter }
);

export type UploadOutcome = Outcome<void> & { position?: WriterPosition };

/** What a new subscriber is told of the stream. */
export interface StreamStatus {
  firstSeq: number;
  nextSeq: number;
  hasEnded: boolean;
}

/** Holds an `ObjectRequest` in a request, and the `Outcome` in its response. */
const MESSAGE_HEADER = "x-tideway-message";
const NOT_PRINTABLE_ASCII = /[^ -~]/g;

export function messageHeaders(message: unknown): Record<string, string> {
  const escape = (unit: string): string => `\\u${unit.charCodeAt(0).toString(16).padStart(4, "0")}`;
  return { [MESSAGE_HEADER]: JSON.stringify(message).replace(NOT_PRINTABLE_ASCII, escape) };
}

export function messageOf<T>({ headers }: Request | Response): T {
  return JSON.parse(headers.get(MESSAGE_HEADER) ?? "") as T;
}
