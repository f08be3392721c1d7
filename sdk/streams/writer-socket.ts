import { backoffMs } from "../../shared/backoff.ts";
import {
  MAX_WRITER_MESSAGES_IN_FLIGHT,
  WRITER_SOCKET_IDLE_MS,
  WRITER_SOCKET_PATIENCE_MS,
} from "../../shared/limits.ts";
import type { MessageHead, WriterPosition } from "../../shared/writer-protocol.ts";
import type { OpenSocket, Socket } from "../core/socket.ts";
import { openWorkerSocket } from "../core/worker-socket.ts";
import { hasNodeModules, openUnreferencedSocket } from "./node-socket.ts";

export interface WriterSocketOptions {
  url: string;
  headers: Record<string, string>;
  signal: AbortSignal | undefined;
  onStored(position: WriterPosition): void;
  /** The messages in flight may or may not have been stored. */
  onClosed(): void;
}

const FIRST_REOPEN_WAIT_MS = 2000;
const LONGEST_REOPEN_WAIT_MS = 300_000;

function isWorker(): boolean {
  return (globalThis as { navigator?: { userAgent?: string } }).navigator?.userAgent === "Cloudflare-Workers";
}

/** Whether a socket may serve one caller after another. In a Worker it belongs to the request that opened it. */
export function canShareSockets(): boolean {
  return hasNodeModules() && !isWorker();
}

/** A browser's WebSocket cannot send the key as a header. */
function socketOpener(): OpenSocket | undefined {
  if (isWorker()) return openWorkerSocket;
  return hasNodeModules() ? openUnreferencedSocket : undefined;
}

function positionOf(text: string): WriterPosition | undefined {
  try {
    const position = JSON.parse(text) as WriterPosition;
    return Number.isInteger(position.lastIndex) && Number.isInteger(position.lastSeq) ? position : undefined;
  } catch {
    return undefined;
  }
}

/**
 * A writer's end of `shared/writer-protocol.ts`. It never fails and nobody waits for it to open: whenever it is
 * not open, its writer uses requests.
 */
export class WriterSocket {
  isOpen = false;
  readonly #options: WriterSocketOptions;
  #socket: Socket | undefined;
  /** The index of the last line of each message that has not been acknowledged. */
  #inFlight: number[] = [];
  #timer: ReturnType<typeof setTimeout> | undefined;
  /** Sockets in a row that stored nothing. */
  #failures = 0;
  #reopenAt = 0;

  constructor(options: WriterSocketOptions) {
    this.#options = options;
  }

  get isFull(): boolean {
    return this.#inFlight.length >= MAX_WRITER_MESSAGES_IN_FLIGHT;
  }

  /** Starts to open, unless it has, or a recent try came to nothing. */
  open(): void {
    if (this.#socket || Date.now() < this.#reopenAt) return;
    const { url, headers, signal } = this.#options;
    this.#reopenAt =
      Date.now() + backoffMs(++this.#failures, FIRST_REOPEN_WAIT_MS, LONGEST_REOPEN_WAIT_MS, Math.random);
    let socket: Socket | undefined;
    try {
      socket = socketOpener()?.(url, headers, {
        onOpen: () => socket === this.#socket && (this.isOpen = true),
        onMessage: (text) => socket === this.#socket && this.#receive(text),
        onClose: () => socket === this.#socket && this.close(),
      });
    } catch {
      // If the address or a header is at fault, the request beside this will say so.
    }
    if (!socket) return;
    this.#socket = socket;
    signal?.addEventListener("abort", this.close);
    this.#restartTimer();
  }

  send(head: MessageHead, lines: string, lastIndex: number): void {
    if (this.#inFlight.push(lastIndex) === 1) this.#restartTimer();
    this.#socket?.send(`${JSON.stringify(head)}\n${lines}`);
  }

  readonly close = (): void => {
    const socket = this.#socket;
    if (!socket) return;
    this.#socket = undefined;
    this.isOpen = false;
    this.#inFlight = [];
    clearTimeout(this.#timer);
    this.#options.signal?.removeEventListener("abort", this.close);
    socket.close();
    this.#options.onClosed();
  };

  #receive(text: string): void {
    const position = positionOf(text);
    if (!position) return this.close();
    this.#failures = this.#reopenAt = 0;
    this.#inFlight = this.#inFlight.filter((lastIndex) => lastIndex > position.lastIndex);
    this.#restartTimer();
    this.#options.onStored(position);
  }

  /** Closes a socket that is silent or unused. Only the wait for an acknowledgement keeps a process alive. */
  #restartTimer(): void {
    clearTimeout(this.#timer);
    const isIdle = this.#inFlight.length === 0;
    this.#timer = setTimeout(this.close, isIdle ? WRITER_SOCKET_IDLE_MS : WRITER_SOCKET_PATIENCE_MS);
    if (isIdle) (this.#timer as { unref?(): void }).unref?.();
  }
}
