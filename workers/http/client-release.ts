import type { AppContext } from "./context.ts";

/**
 * Whether the caller is a 4.0 release of Trigger.dev's clients. These find a run's streams in its metadata, take
 * each SSE event for one chunk, and never reconnect.
 */
export function hasFirstStreamsProtocol(c: AppContext): boolean {
  return c.req.header("trigger-version")?.startsWith("4.0.") ?? false;
}
