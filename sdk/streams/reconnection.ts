import { backoffMs, sleep } from "../../shared/backoff.ts";
import type { Client } from "../core/client-options.ts";
import { type ApiError, retryWaitMs } from "../core/http.ts";

export interface ReconnectionOptions {
  /** Failures in a row before giving up. By default it never does. */
  retry?: { maxAttempts?: number };
  /** The same, until a connection has succeeded. A wrong address then shows as an error. */
  maxConnectAttempts?: number;
  /** Called once after a 401 or 403, for a new credential. Defaults to the client's `refreshAccessToken`. */
  refreshToken?: () => string | Promise<string>;
  signal?: AbortSignal;
}

/** Whether and when a reader connects again. */
export class Reconnection {
  readonly #client: Client;
  readonly #options: ReconnectionOptions;
  #hasConnected = false;
  #failures = 0;
  #mayRefresh = true;

  constructor(client: Client, options: ReconnectionOptions) {
    this.#client = client;
    this.#options = options;
  }

  noteConnected(): void {
    this.#hasConnected = this.#mayRefresh = true;
  }

  noteProgress(): void {
    this.#failures = 0;
  }

  /** Resolves when it is time for the next connection, or throws the failure if there should be none. */
  async prepare(failure: ApiError | undefined): Promise<void> {
    const {
      signal,
      retry,
      maxConnectAttempts,
      refreshToken = this.#client.refreshAccessToken,
    } = this.#options;
    if ((failure?.status === 401 || failure?.status === 403) && refreshToken && this.#mayRefresh) {
      this.#mayRefresh = false;
      this.#client.accessToken = await refreshToken();
      return;
    }
    const failures = ++this.#failures;
    const maxAttempts =
      retry?.maxAttempts ?? (this.#hasConnected ? undefined : maxConnectAttempts) ?? Infinity;
    if (failure && (!failure.retryable || failures >= maxAttempts)) throw failure;
    const waitMs = failure?.status
      ? retryWaitMs(failure, failures)
      : backoffMs(failures, 50, 5000, Math.random);
    await sleep(waitMs, signal).catch(() => {});
  }
}
