import type { Client } from "../../sdk/core/client-options.ts";
import type { OpenSocket, Socket } from "../../sdk/core/socket.ts";
import { ApiError } from "../../sdk/core/http.ts";
import { backoffMs } from "../../shared/backoff.ts";
import { messageOf } from "../../shared/failure.ts";
import type { JournalWrite } from "../../shared/journal.ts";
import {
  CLOCK_CHECK_INTERVAL_MS,
  LONGEST_RECONNECT_DELAY_MS,
  MAX_RESULT_CHARACTERS_PER_MESSAGE,
  MAX_RESULTS_PER_MESSAGE,
  RUNNER_PING_INTERVAL_MS,
  RUNNER_PING_MISSES,
  SUSPENSION_MS,
} from "../../shared/limits.ts";
import {
  type AttemptResult,
  type EngineMessage,
  RUNNER_PING,
  RUNNER_PONG,
  RUNNER_SOCKET_PATH,
  type RunnerMessage,
} from "../../shared/runner-protocol.ts";
import { charactersInEntry } from "./journal/writer.ts";

export interface ConnectionEvents {
  /** The first message on each socket. */
  hello(): RunnerMessage;
  onMessage(message: Exclude<EngineMessage, { type: "refused" }>): void;
  /** A socket closed, or failed to open. The first of an outage has `failures` of 1. */
  onLost(reason: string, failures: number): void;
  /** Trying again would not help. */
  onRefused(reason: string): void;
}

/** A socket to the engine that replaces itself when it closes or falls silent. */
export class EngineConnection {
  readonly #client: Client;
  readonly #openSocket: OpenSocket;
  readonly #events: ConnectionEvents;
  #socket: Socket | undefined;
  #isOpen = false;
  #failures = 0;
  #silentIntervals = 0;
  #retryTimer: ReturnType<typeof setTimeout> | undefined;
  readonly #pingTimer: ReturnType<typeof setInterval>;
  readonly #clockTimer = setInterval(() => this.#checkClock(), CLOCK_CHECK_INTERVAL_MS);
  #awakeAt = Date.now();
  #unansweredPings = 0;
  /** The process was suspended, and has yet to read all that was sent to it meanwhile. */
  #isBehind = false;

  constructor(client: Client, openSocket: OpenSocket, events: ConnectionEvents) {
    this.#client = client;
    this.#openSocket = openSocket;
    this.#events = events;
    this.#connect();
    this.#pingTimer = setInterval(() => this.#ping(), RUNNER_PING_INTERVAL_MS);
  }

  /** Dropped while there is no socket: the next `hello` brings the engine up to date. */
  send(message: RunnerMessage): void {
    if (this.#isOpen) this.#socket?.send(JSON.stringify(message));
  }

  close(): void {
    clearInterval(this.#pingTimer);
    clearInterval(this.#clockTimer);
    clearTimeout(this.#retryTimer);
    this.#discardSocket();
  }

  #connect(): void {
    const { baseURL, accessToken } = this.#client;
    this.#silentIntervals = this.#unansweredPings = 0;
    this.#isBehind = false;
    const socket: Socket = this.#openSocket(
      baseURL + RUNNER_SOCKET_PATH,
      { authorization: `Bearer ${accessToken}` },
      {
        onOpen: () => {
          if (socket !== this.#socket) return;
          this.#isOpen = true;
          this.send(this.#events.hello());
        },
        onMessage: (text) => socket === this.#socket && this.#receive(text),
        onClose: (cause) => socket === this.#socket && this.#reconnect(cause),
      },
    );
    this.#socket = socket;
  }

  #receive(text: string): void {
    this.#silentIntervals = 0;
    this.#checkClock();
    if (text === RUNNER_PONG) {
      if (--this.#unansweredPings <= 0) this.#isBehind = false;
      return;
    }
    const message = JSON.parse(text) as EngineMessage;
    if (message.type === "refused") return this.#refuse(message.error);
    this.#failures = 0;
    // The engine may have given these runs to another runner by now. After a hello, it sends those that it has not.
    if (this.#isBehind && message.type === "work" && message.start) {
      return this.#reconnect("this process was suspended");
    }
    this.#events.onMessage(message);
  }

  #checkClock(): void {
    const gapMs = Date.now() - this.#awakeAt;
    this.#awakeAt += gapMs;
    if (gapMs < SUSPENSION_MS || !this.#isOpen) return;
    this.#isBehind = true;
    this.#sendPing();
  }

  #sendPing(): void {
    this.#unansweredPings++;
    this.#socket?.send(RUNNER_PING);
  }

  /** Counts intervals, and not time, so that a task that blocks the process does not look like an outage. */
  #ping(): void {
    if (!this.#socket) return;
    if (++this.#silentIntervals > RUNNER_PING_MISSES) this.#reconnect("the server stopped answering");
    else if (this.#isOpen) this.#sendPing();
  }

  #reconnect(cause: unknown): void {
    if (cause instanceof ApiError && !cause.retryable) return this.#refuse(cause.message);
    this.#discardSocket();
    const delayMs = backoffMs(++this.#failures, 100, LONGEST_RECONNECT_DELAY_MS, Math.random);
    this.#retryTimer = setTimeout(() => this.#connect(), delayMs);
    this.#events.onLost(messageOf(cause), this.#failures);
  }

  #refuse(reason: string): void {
    this.close();
    this.#events.onRefused(reason);
  }

  #discardSocket(): void {
    const socket = this.#socket;
    this.#socket = undefined;
    this.#isOpen = false;
    socket?.close();
  }
}

function charactersIn(item: AttemptResult | JournalWrite): number {
  const carried = JSON.stringify([item.metadata, item.log, "streams" in item && item.streams]).length;
  if ("entries" in item)
    return item.entries.reduce((total, entry) => total + charactersInEntry(entry), carried);
  return carried + (item.ok ? (item.output.data?.length ?? 0) : JSON.stringify(item.error).length);
}

/** Splits results or writes, in order, into messages that the engine will take. */
export function* batchesOf<T extends AttemptResult | JournalWrite>(items: T[]): Generator<T[]> {
  let batch: T[] = [];
  let characters = 0;
  for (const item of items) {
    batch.push(item);
    characters += charactersIn(item);
    if (batch.length < MAX_RESULTS_PER_MESSAGE && characters < MAX_RESULT_CHARACTERS_PER_MESSAGE) continue;
    yield batch;
    batch = [];
    characters = 0;
  }
  if (batch.length > 0) yield batch;
}
