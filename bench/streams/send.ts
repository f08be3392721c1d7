/**
 * Acknowledged requests, written straight to kept-alive sockets. `node:http` spends more on a small request than
 * a fast server does, so with it the benchmark would measure its own client.
 */
import { connect, type Socket } from "node:net";

export type Headers = Record<string, string>;

/** Shorter than the five seconds after which the servers close an idle connection. */
const IDLE_MS = 3000;
const ANSWER_TIMEOUT_MS = 180_000;
const HEAD_END = "\r\n\r\n";

/** By host, with the most recently used last. */
const idle = new Map<string, Connection[]>();

/** A chunked body is taken to end at the first empty chunk's marker, which these servers' JSON cannot contain. */
function isWholeResponse(text: string): boolean {
  const headLength = text.indexOf(HEAD_END);
  if (headLength === -1) return false;
  const head = text.slice(0, headLength);
  if (/^transfer-encoding: chunked/im.test(head)) return text.endsWith(`\r\n0${HEAD_END}`);
  const bodyLength = Number(/^content-length: (\d+)/im.exec(head)?.[1] ?? 0);
  return text.length >= headLength + HEAD_END.length + bodyLength;
}

class Connection {
  readonly #socket: Socket;
  #received = "";
  #response: PromiseWithResolvers<string> | undefined;
  #answeredAtMs = 0;

  constructor({ hostname, port }: URL) {
    this.#socket = connect({ host: hostname, port: Number(port), noDelay: true, timeout: ANSWER_TIMEOUT_MS })
      .on("data", (bytes: Buffer) => {
        this.#received += bytes.toString("latin1");
        if (!isWholeResponse(this.#received)) return;
        this.#answeredAtMs = performance.now();
        this.#response?.resolve(this.#received);
      })
      .on("timeout", () => this.close())
      .on("error", (error) => this.#response?.reject(error))
      .on("close", () => this.#response?.reject(new Error("The connection closed before an answer")));
  }

  get isUsable(): boolean {
    return this.#socket.writable && performance.now() - this.#answeredAtMs < IDLE_MS;
  }

  exchange(head: string, body: string | Buffer): Promise<string> {
    this.#received = "";
    this.#response = Promise.withResolvers();
    if (typeof body === "string") {
      this.#socket.write(head + body);
    } else {
      this.#socket.write(head);
      this.#socket.write(body);
    }
    return this.#response.promise;
  }

  close(): void {
    this.#socket.destroy();
  }
}

/** Resolves once the whole answer has come, and rejects unless it is a success. */
export async function send(
  method: string,
  url: URL,
  headers: Headers,
  body: string | Buffer = "",
): Promise<void> {
  const pool = idle.get(url.host) ?? [];
  idle.set(url.host, pool);
  while (pool.at(-1)?.isUsable === false) pool.pop()?.close();
  const connection = pool.pop() ?? new Connection(url);

  let head = `${method} ${url.pathname} HTTP/1.1\r\nhost: ${url.host}\r\ncontent-length: ${Buffer.byteLength(body)}`;
  for (const [name, value] of Object.entries(headers)) head += `\r\n${name}: ${value}`;
  const response = await connection.exchange(head + HEAD_END, body);
  if (!response.startsWith("HTTP/1.1 2")) {
    connection.close();
    throw new Error(`${method} ${url.href}: ${response}`);
  }
  pool.push(connection);
}
