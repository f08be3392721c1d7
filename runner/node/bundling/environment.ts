import type { Client } from "../../../sdk/core/client-options.ts";
import { request } from "../../../sdk/core/http.ts";

const VARIABLES_PATH = "/runner/v1/variables";
const SLUGS: Record<string, string> = { dev: "dev", stg: "staging", preview: "preview" };

/** The kind of environment that a secret key is for, as build extensions name it. */
export function environmentSlugOf({ accessToken }: Client): string {
  return SLUGS[accessToken.split("_")[1] ?? ""] ?? "prod";
}

export function nodeEnvOf(client: Client): string | undefined {
  return environmentSlugOf(client) === "dev" ? undefined : "production";
}

export async function storedVariables(client: Client): Promise<Record<string, string>> {
  const { data } = await request<{ data: { name: string; value: string }[] }>("GET", VARIABLES_PATH, {
    clientConfig: client,
  });
  return Object.fromEntries(data.data.map(({ name, value }) => [name, value]));
}

/** Stores all of them or none, and leaves the environment's other variables as they are. */
export async function storeVariables(client: Client, variables: Record<string, string>): Promise<void> {
  const json = { variables: Object.entries(variables).map(([name, value]) => ({ name, value })) };
  await request("PUT", VARIABLES_PATH, { clientConfig: client, json });
}
