import type { Command } from "commander";
import type { Client } from "../../sdk/core/client-options.ts";
import { request } from "../../sdk/core/http.ts";
import { CommandFailure } from "../failure.ts";
import { DEFAULT_DATA_DIR, readLocalFile } from "../local-file.ts";

export interface AdminFlags {
  url?: string;
  dataDir: string;
  json?: boolean;
}

export function withAdminFlags(command: Command): Command {
  return command
    .option("--url <url>", "the server (default: TRIGGER_API_URL, else the one in the data folder)")
    .option("--data-dir <dir>", "the data folder of a local server", DEFAULT_DATA_DIR)
    .option("--json", "print JSON")
    .addHelpText("after", "\nThe admin token comes from TIDEWAY_ADMIN_TOKEN, else from the data folder.");
}

/** The local server's token is never sent to any other address. */
export async function adminClient({ url, dataDir }: AdminFlags): Promise<Client> {
  const { env } = process;
  const local = await readLocalFile(dataDir);
  const baseURL = (url || env.TIDEWAY_API_URL || env.TRIGGER_API_URL || local?.apiUrl)?.replace(/\/+$/, "");
  if (!baseURL)
    throw new CommandFailure("Give the server with --url, or start `tideway dev` in this folder.");
  if (!/^https?:\/\//.test(baseURL) || !URL.canParse(baseURL)) {
    throw new CommandFailure(`The server's address must be an http or https URL, not ${baseURL}.`);
  }
  const accessToken = env.TIDEWAY_ADMIN_TOKEN || (baseURL === local?.apiUrl ? local.adminToken : undefined);
  if (!accessToken) throw new CommandFailure(`Set TIDEWAY_ADMIN_TOKEN to the admin token of ${baseURL}.`);
  return { baseURL, accessToken };
}

/** Calls the admin API once: repeating a rotation or a creation would not be harmless. */
export type AdminApi = <T>(method: string, path: string[], json?: unknown) => Promise<T>;

export function adminApi(clientConfig: Client): AdminApi {
  return async <T>(method: string, path: string[], json?: unknown): Promise<T> => {
    const url = `/admin/v1/${path.map(encodeURIComponent).join("/")}`;
    return (await request<T>(method, url, { clientConfig, json, retry: { maxAttempts: 1 } })).data;
  };
}

export interface SignInLink {
  url: string;
  expiresAt: string;
}

/** A link that signs a browser in to the dashboard. The client holds the admin token. */
export async function createSignInLink(clientConfig: Client): Promise<SignInLink> {
  const call = { clientConfig, retry: { maxAttempts: 1 } };
  return (await request<SignInLink>("POST", "/dashboard/api/sign-in-link", call)).data;
}
