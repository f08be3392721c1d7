import type { Client } from "../sdk/core/client-options.ts";
import { messageOf } from "../shared/failure.ts";
import { loadEnvFiles } from "./env-files.ts";
import { CommandFailure } from "./failure.ts";
import { readLocalFile } from "./local-file.ts";

/** The server and key that the environment names, or else the `dev` environment of `tideway dev`. */
export async function clientFromEnvironment(): Promise<Client> {
  await loadEnvFiles();
  const { env } = process;
  const givenUrl = env.TIDEWAY_API_URL || env.TRIGGER_API_URL;
  const givenKey = env.TIDEWAY_SECRET_KEY || env.TRIGGER_SECRET_KEY;
  const local = givenUrl && givenKey ? undefined : await readLocalFile();
  const baseURL = (givenUrl || local?.apiUrl)?.replace(/\/+$/, "");
  const accessToken = givenKey || (baseURL === local?.apiUrl ? local?.environments.dev.secretKey : undefined);
  if (!baseURL || !accessToken) {
    throw new CommandFailure(
      "Set TRIGGER_API_URL and TRIGGER_SECRET_KEY, or start `tideway dev` in this folder",
    );
  }
  if (!/^https?:\/\//.test(baseURL) || !URL.canParse(baseURL)) {
    throw new CommandFailure(`The server's address must be an http or https URL, not ${baseURL}`);
  }
  return { baseURL, accessToken };
}

/** Makes a call with that client. Its failure is the command's. */
export async function callServer<T>(call: (client: Client) => Promise<T>): Promise<T> {
  const client = await clientFromEnvironment();
  try {
    return await call(client);
  } catch (cause) {
    throw new CommandFailure(messageOf(cause), { cause });
  }
}
