import { EventEmitter, once } from "node:events";
import { createServer, type IncomingMessage, type ServerResponse } from "node:http";
import type { AddressInfo } from "node:net";
import { json } from "node:stream/consumers";

/** Watches and steers tasks from outside Tideway. The tasks' end is `project/probe.ts`. */
export class ProbeServer {
  readonly #notes = new Map<string, unknown[]>();
  readonly #openGates = new Set<string>();
  readonly #changes = new EventEmitter().setMaxListeners(0);
  readonly #server = createServer((request, response) => void this.#answer(request, response));

  async listen(): Promise<string> {
    // Closing an idle connection would race with a task that reuses it.
    this.#server.keepAliveTimeout = 0;
    await once(this.#server.listen(0, "127.0.0.1"), "listening");
    return `http://127.0.0.1:${(this.#server.address() as AddressInfo).port}`;
  }

  close(): void {
    this.#server.close().closeAllConnections();
  }

  /** What has been noted under `key`, once there are at least `count` notes. */
  async notes<T = unknown>(key: string, count = 0): Promise<T[]> {
    const noted = (): T[] => [...(this.#notes.get(key) ?? [])] as T[];
    await this.#until(() => noted().length >= count);
    return noted();
  }

  /** The first note under `key` that matches, once there is one. */
  async note(key: string, pattern: RegExp): Promise<unknown> {
    const find = (): unknown => this.#notes.get(key)?.find((note) => pattern.test(String(note)));
    await this.#until(() => find() !== undefined);
    return find();
  }

  openGate(key: string): void {
    this.#openGates.add(key);
    this.#changes.emit("change");
  }

  async #until(condition: () => boolean): Promise<void> {
    while (!condition()) await once(this.#changes, "change");
  }

  #record(key: string, note: unknown): number {
    const notes = [...(this.#notes.get(key) ?? []), note];
    this.#notes.set(key, notes);
    this.#changes.emit("change");
    return notes.length;
  }

  async #answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    const url = new URL(request.url ?? "/", "http://probe");
    const [, resource, key = ""] = url.pathname.split("/");
    if (resource === "notes") this.#record(key, await json(request));
    if (resource === "gates") await this.#until(() => this.#openGates.has(key));
    if (resource === "replies") {
      // The nth request gets the nth reply: a status, or "hang".
      const reply = url.searchParams.get("replies")?.split(",")[this.#record(key, Date.now()) - 1];
      if (reply === "hang") return;
      response.writeHead(Number(reply ?? 200), {
        "x-ratelimit-limit": 1,
        "x-ratelimit-remaining": 0,
        "x-ratelimit-reset": Date.now() + RATE_LIMIT_RESET_MS,
      });
    }
    response.end();
  }
}

export const RATE_LIMIT_RESET_MS = 300;
