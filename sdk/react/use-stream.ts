import { standalonePath } from "../streams/standalone/path.ts";
import { readGroups, type StandalonePosition } from "../streams/standalone/reader.ts";
import { type Feed, type FeedControls, type FeedOptions, useFeed, useLatest } from "./use-feed.ts";

export interface UseStreamOptions<Chunk> extends FeedOptions, Omit<StandalonePosition, "live"> {
  /** Keeps only this many of the newest chunks in `parts`. */
  maxParts?: number;
  /** Called once for each chunk, as it arrives. */
  onData?(chunk: Chunk): void;
}

interface StandaloneView<Chunk> {
  parts: Chunk[];
  /** Where a later read would carry on. */
  offset: string | undefined;
  /** The stream is closed, and its last chunk has arrived. */
  isClosed: boolean;
  /** Reading ended because `timeoutInSeconds` passed. */
  timedOut: boolean;
}

export type UseStreamResult<Chunk> = StandaloneView<Chunk> & FeedControls;

function standaloneFeed<Chunk>(
  name: string,
  start: UseStreamOptions<Chunk>,
  latest: { current: UseStreamOptions<Chunk> },
): Feed<StandaloneView<Chunk>> {
  const view: StandaloneView<Chunk> = { parts: [], offset: start.offset, isClosed: false, timedOut: false };
  const unshown: Chunk[] = [];
  return {
    async follow(clientConfig, signal, changed) {
      const { timeoutInSeconds, waitForCreation } = latest.current;
      const position = { offset: view.offset, from: start.from, timeoutInSeconds, waitForCreation };
      const groups = readGroups({ ...position, path: standalonePath(name), clientConfig, signal });
      for (let next = await groups.next(); !signal.aborted; next = await groups.next()) {
        if (next.done) {
          view.timedOut = next.value === "idle";
          return;
        }
        const chunks = next.value.chunks as Chunk[];
        view.offset = next.value.offset;
        view.isClosed = next.value.isClosed;
        for (const chunk of chunks) unshown.push(chunk);
        changed();
        for (const chunk of chunks) latest.current.onData?.(chunk);
      }
    },
    view() {
      if (unshown.length > 0) {
        view.parts = view.parts.concat(unshown.splice(0));
        view.parts.splice(0, view.parts.length - (latest.current.maxParts ?? Infinity));
      }
      return { ...view };
    },
  };
}

/**
 * The chunks of a standalone stream so far.
 *
 * @example
 * const { parts, isClosed } = useStream<string>("feeds/news", { baseURL, accessToken });
 */
export function useStream<Chunk>(
  name: string | undefined,
  options: UseStreamOptions<Chunk> = {},
): UseStreamResult<Chunk> {
  const latest = useLatest(options);
  // `offset` is left out, since callers store the one returned and pass it back on the next render.
  return useFeed([name, options.from], Boolean(name), options, () =>
    standaloneFeed(name ?? "", options, latest),
  );
}
