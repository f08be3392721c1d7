/**
 * What a writer and a stream say over a WebSocket. The upgrade names the writer with the headers of an upload.
 *
 * A message is one upload: a line of JSON with its `MessageHead`, and then its lines. The stream answers each
 * commit with the writer's position. It refuses a message by closing the socket, and the writer then sends the
 * same lines in a request, which succeeds or gives the reason.
 */
import type { ScopeMark } from "./withdrawal.ts";

export interface MessageHead {
  /** The index of the message's first line among its writer's. */
  from: number;
  scopes?: ScopeMark[];
}

/** The last chunk stored for one writer. */
export interface WriterPosition {
  lastIndex: number;
  lastSeq: number;
}

export function writerSocketPath<Path extends string>(uploadPath: Path): `${Path}/socket` {
  return `${uploadPath}/socket`;
}
