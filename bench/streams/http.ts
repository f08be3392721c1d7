/** A thin client over `node:http`, since `fetch` would cost more than the servers that it measures. */
import { Agent, type ClientRequest, type IncomingMessage, request } from "node:http";
import { text } from "node:stream/consumers";
import { createParser, type EventSourceMessage } from "eventsource-parser";

export type Headers = Record<string, string>;

// Shorter than the five seconds after which the servers close an idle connection.
const agent = new Agent({ keepAlive: true, noDelay: true, timeout: 3000, maxFreeSockets: 128 });

export function open(
  method: string,
  url: string,
  headers: Headers,
): [ClientRequest, Promise<IncomingMessage>] {
  const outgoing = request(url, { method, headers, agent });
  const response = new Promise<IncomingMessage>((resolve, reject) => {
    outgoing.on("error", reject).on("response", (incoming) => {
      if ((incoming.statusCode ?? 0) < 300) return resolve(incoming);
      text(incoming).then(
        (body) => reject(new Error(`${method} ${url}: ${incoming.statusCode} ${body}`)),
        reject,
      );
    });
  });
  return [outgoing, response];
}

export async function finished(response: Promise<IncomingMessage>): Promise<void> {
  const incoming = await response;
  await new Promise((resolve, reject) => incoming.on("end", resolve).on("error", reject).resume());
}

export function send(method: string, url: string, headers: Headers, body?: string | Buffer): Promise<void> {
  const [outgoing, response] = open(method, url, headers);
  outgoing.end(body);
  return finished(response);
}

/** Resolves, once the response has begun, to the function that hangs up. */
export async function listen(
  url: string,
  headers: Headers,
  onEvent: (event: EventSourceMessage) => void,
): Promise<() => void> {
  const [outgoing, response] = open("GET", url, headers);
  outgoing.end();
  const parser = createParser({ onEvent });
  (await response)
    .setEncoding("utf8")
    .on("data", (chunk: string) => parser.feed(chunk))
    // A broken read shows as records that never arrive.
    .on("error", () => {});
  return () => void outgoing.destroy();
}
