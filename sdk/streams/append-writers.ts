import { BoundedMap } from "../../shared/bounded-map.ts";
import { WRITER_SOCKET_IDLE_MS } from "../../shared/limits.ts";
import { resolveClient } from "../core/config.ts";
import type { RequestOptions } from "../core/http.ts";
import { activeRun } from "../core/run-context.ts";
import { canShareSockets } from "./writer-socket.ts";
import type { ChunkWriter } from "./writer.ts";

interface Shared {
  writer: ChunkWriter;
  usedAt: number;
}

const MAX_WRITERS_OUTSIDE_RUNS = 256;

const outsideRuns = new BoundedMap<string, Shared>(MAX_WRITERS_OUTSIDE_RUNS);

/**
 * The writer for an `append`. Sharing one keeps appends in order when they are not awaited, and lets them share
 * a socket and its messages.
 */
export function appendWriter(
  ref: string,
  options: RequestOptions = {},
  open: () => ChunkWriter,
): ChunkWriter {
  const run = activeRun();
  if (options.signal || !(run || canShareSockets())) return open();
  const writers =
    run?.resource(Symbol.for("tideway.appendWritersByClient"), () => new Map<string, Shared>()) ??
    outsideRuns;
  const { baseURL, accessToken } = resolveClient(options.clientConfig);
  const key = `${baseURL} ${accessToken} ${options.retry?.maxAttempts} ${ref}`;
  const known = writers.get(key);
  const usedAt = Date.now();
  // A stream that has been left alone may have been deleted, and its writers' positions with it.
  const isStale = !run && known?.writer.isIdle && usedAt - known.usedAt > WRITER_SOCKET_IDLE_MS;
  const writer = known && !known.writer.hasFailed && !isStale ? known.writer : open();
  writers.set(key, { writer, usedAt });
  return writer;
}
