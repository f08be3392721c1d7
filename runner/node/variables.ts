import type { Client } from "../../sdk/core/client-options.ts";
import { ApiError, request, retryWaitMs } from "../../sdk/core/http.ts";
import { sleep } from "../../shared/backoff.ts";
import type { LoadableVersion } from "./bundling/loadable-version.ts";
import { printLine } from "./terminal.ts";

type Variables = { data: { name: string; value: string }[] };

/** The environment's stored variables, as last read. */
export class StoredVariables {
  readonly #client: Client;
  #values: Record<string, string> = {};
  #lastRead: Promise<unknown> = Promise.resolve();

  constructor(client: Client) {
    this.#client = client;
  }

  /** The variables of a child process. The runner's own outrank the version's, and those the stored ones. */
  environmentOf(version?: LoadableVersion): NodeJS.ProcessEnv {
    return { NODE_ENV: version?.nodeEnv, ...this.#values, ...version?.env, ...process.env };
  }

  /** Waits for a server that is not up yet, but not for the server's database, which runs can do without. */
  async readFirst(): Promise<void> {
    for (let failures = 1; ; failures++) {
      try {
        await this.read();
        return;
      } catch (error) {
        if (!(error instanceof ApiError)) throw error;
        if (!error.retryable) throw new Error(`Tideway refused this runner: ${error.message}`);
        if (error.status !== undefined && failures >= 3) {
          return printLine(`warning: starting without the environment's stored variables (${error.message})`);
        }
        if (failures === 1) printLine(`${error.message}; retrying`);
        await sleep(retryWaitMs(error, failures));
      }
    }
  }

  /** Tells whether they have changed. Reads take turns, so that an old answer never replaces a newer one. */
  read(): Promise<boolean> {
    const read = this.#lastRead.then(async () => {
      const options = { clientConfig: this.#client, retry: { maxAttempts: 1 } };
      const { data } = await request<Variables>("GET", "/runner/v1/variables", options);
      const before = this.#values;
      this.#values = Object.fromEntries(data.data.map(({ name, value }) => [name, value]));
      return Object.keys({ ...before, ...this.#values }).some((name) => before[name] !== this.#values[name]);
    });
    this.#lastRead = read.catch(() => {});
    return read;
  }
}
