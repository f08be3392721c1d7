/** Reads over `node:http`, since `fetch` would cost more than the servers that it measures. */
import { once } from "node:events";
import { get, type IncomingMessage } from "node:http";
import { text } from "node:stream/consumers";
import { createParser, type EventSourceMessage } from "eventsource-parser";
import type { Headers } from "./send.ts";

/**
 * Resolves, once the response has begun, to the function that hangs up. Without `onEvent` nothing is read, as
 * by a reader that has stalled.
 */
export async function listen(
  url: string,
  headers: Headers,
  onEvent?: (event: EventSourceMessage) => void,
): Promise<() => void> {
  const outgoing = get(url, { headers });
  const [incoming] = (await once(outgoing, "response")) as [IncomingMessage];
  if (incoming.statusCode !== 200)
    throw new Error(`GET ${url}: ${incoming.statusCode} ${await text(incoming)}`);
  // A broken read shows as records that never arrive.
  for (const side of [outgoing, incoming]) side.on("error", () => {});
  if (onEvent) {
    const parser = createParser({ onEvent });
    incoming.setEncoding("utf8").on("data", (chunk: string) => parser.feed(chunk));
  }
  return () => void outgoing.destroy();
}
