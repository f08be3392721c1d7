import { Failure } from "../../shared/failure.ts";
import { HUB_ANSWER_TIMEOUT_MS } from "../../shared/limits.ts";
import { RUNNER_PING, RUNNER_PONG } from "../../shared/runner-protocol.ts";
import type { HubMessage, HubRequest } from "../run-engine/client.ts";

export type LinkSocket = Pick<WebSocket, "send" | "close" | "addEventListener">;

export interface LinkListener {
  /** What to ask of the engine now. Undefined if a ping will do. */
  takeRequest(): HubRequest | undefined;
  received(message: HubMessage): void;
  /** Changes may have been missed. */
  broken(): void;
}

export function hubUnavailable(): Failure {
  return new Failure(503, "Tideway is busy or restarting; try again shortly", { code: "unavailable" });
}

/**
 * A hub's socket to the engine. It makes one round trip at a time, which all who are waiting share. The
 * runtime answers a ping by itself, so one that asks for nothing neither wakes the engine nor is billed.
 */
export class EngineLink {
  readonly #connect: () => Promise<LinkSocket>;
  readonly #listener: LinkListener;
  #socket: LinkSocket | undefined;
  #endTrip: ((isAnswered: boolean) => void) | undefined;
  #lastTrip: Promise<unknown> = Promise.resolve();
  #nextTrip: Promise<boolean> | undefined;

  constructor(connect: () => Promise<LinkSocket>, listener: LinkListener) {
    this.#connect = connect;
    this.#listener = listener;
  }

  /** True once everything that the engine had sent before this call has arrived. False if the socket broke. */
  roundTrip(): Promise<boolean> {
    if (!this.#nextTrip) {
      this.#nextTrip = this.#lastTrip.then(() => this.#travel());
      // Its callers get the error.
      this.#lastTrip = this.#nextTrip.catch(() => {});
    }
    return this.#nextTrip;
  }

  close(): void {
    const socket = this.#socket;
    this.#socket = undefined;
    this.#listener.broken();
    this.#endTrip?.(false);
    try {
      socket?.close(1000);
    } catch {
      // It has closed already.
    }
  }

  async #travel(): Promise<boolean> {
    try {
      if (!this.#socket) this.#adopt(await this.#connect());
    } finally {
      this.#nextTrip = undefined;
    }
    const { promise, resolve } = Promise.withResolvers<boolean>();
    const timer = setTimeout(() => this.close(), HUB_ANSWER_TIMEOUT_MS);
    this.#endTrip = resolve;
    const request = this.#listener.takeRequest();
    try {
      this.#socket?.send(request ? JSON.stringify(request) : RUNNER_PING);
    } catch {
      this.close();
    }
    return promise.finally(() => clearTimeout(timer));
  }

  #adopt(socket: LinkSocket): void {
    this.#socket = socket;
    socket.addEventListener("message", ({ data }) => {
      if (socket !== this.#socket) return;
      if (data === RUNNER_PONG) return this.#endTrip?.(true);
      const message = JSON.parse(data as string) as HubMessage;
      this.#listener.received(message);
      if ("isAnswer" in message && message.isAnswer) this.#endTrip?.(true);
    });
    const onEnd = (): void => {
      if (socket === this.#socket) this.close();
    };
    socket.addEventListener("close", onEnd);
    socket.addEventListener("error", onEnd);
  }
}
