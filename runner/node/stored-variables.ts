import { sleep } from "../../shared/backoff.ts";
import type { Client } from "../../sdk/core/config.ts";
import { ApiError, request, retryWaitMs } from "../../sdk/core/http.ts";
import { printLine } from "./terminal.ts";

type Variables = { data: { name: string; value: string }[] };

/**
 * Adds the environment's stored variables to this process, where it has none of the same name. It waits for
 * a server that is not up yet, but not for the server's database, which runs can do without.
 */
export async function loadStoredVariables(client: Client): Promise<void> {
  for (let failures = 1; ; failures++) {
    try {
      const options = { clientConfig: client, retry: { maxAttempts: 1 } };
      const { data } = await request<Variables>("GET", "/runner/v1/variables", options);
      for (const { name, value } of data.data) process.env[name] ??= value;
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
