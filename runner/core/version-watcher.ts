import type { Client } from "../../sdk/core/client-options.ts";
import { FAILED_VERSION_RETRY_MS, MAX_VERSION_FAILURE_LENGTH } from "../../shared/limits.ts";
import type { WantedVersion } from "../../shared/versions.ts";
import type { OpenSocket } from "../../sdk/core/socket.ts";
import { EngineConnection } from "./connection.ts";

export interface VersionWatcherOptions {
  client: Client;
  openSocket: OpenSocket;
  /**
   * The whole list, on connecting and at each change: the current versions, and others that have work but no
   * runner. One that was reported to fail is left out until it is worth another try.
   */
  onVersions(versions: WantedVersion[]): void;
  onDisconnected?(reason: string): void;
  /** The watcher has closed. */
  onRefused(reason: string): void;
}

interface Failed {
  promotion?: number;
  /** Until the engine has answered a report of it. */
  error?: string;
  retryTimer: ReturnType<typeof setTimeout>;
}

/** Hears from the engine which deployed versions to serve. It connects at once. */
export class VersionWatcher {
  readonly #options: VersionWatcherOptions;
  readonly #connection: EngineConnection;
  readonly #failed = new Map<string, Failed>();
  #versions: WantedVersion[] = [];

  constructor(options: VersionWatcherOptions) {
    this.#options = options;
    this.#connection = new EngineConnection(options.client, options.openSocket, {
      hello: () => ({ type: "watch", failures: this.#unreported() }),
      onMessage: (message) => {
        if (message.type !== "versions") return;
        for (const [version, failed] of this.#failed) {
          if (message.noted?.includes(version)) failed.error = undefined;
        }
        this.#versions = message.versions;
        this.#announce();
      },
      onLost: (reason, failures) => failures === 1 && options.onDisconnected?.(reason),
      onRefused: (reason) => {
        this.close();
        options.onRefused(reason);
      },
    });
  }

  /** The version will not start here. Unless another runner has it, new runs go to the version before it. */
  reportFailure(version: string, error: string): void {
    this.#forgetFailure(version);
    this.#failed.set(version, {
      promotion: this.#versions.find((it) => it.version === version)?.promotion,
      error: error.slice(0, MAX_VERSION_FAILURE_LENGTH),
      retryTimer: setTimeout(() => {
        this.#forgetFailure(version);
        this.#announce();
      }, FAILED_VERSION_RETRY_MS),
    });
    this.#connection.send({ type: "watch", failures: this.#unreported() });
  }

  close(): void {
    this.#connection.close();
    for (const version of this.#failed.keys()) this.#forgetFailure(version);
  }

  #unreported(): { version: string; error: string }[] {
    return [...this.#failed].flatMap(([version, { error }]) =>
      error === undefined ? [] : { version, error },
    );
  }

  #forgetFailure(version: string): void {
    clearTimeout(this.#failed.get(version)?.retryTimer);
    this.#failed.delete(version);
  }

  #announce(): void {
    for (const { version, promotion = 0 } of this.#versions) {
      if (promotion > (this.#failed.get(version)?.promotion ?? 0)) this.#forgetFailure(version);
    }
    this.#options.onVersions(this.#versions.filter(({ version }) => !this.#failed.has(version)));
  }
}
