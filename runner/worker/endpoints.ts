import { resolveClient } from "../../sdk/core/config.ts";
import { type RequestOptions, request } from "../../sdk/core/http.ts";
import { ENDPOINT_TIMEOUT_MS, MAX_WAKE_SIGNATURE_AGE_MS } from "../../shared/limits.ts";
import { WAKE_SIGNATURE_HEADER } from "../../shared/runner-protocol.ts";
import { hmac, isSameSecret } from "../../shared/secrets.ts";
import type { BuildManifest } from "../../shared/tasks.ts";
import { toHex } from "../../shared/text.ts";

const PATH = "/runner/v1/endpoints";

export interface Endpoint {
  url: string;
  version: string;
  /** Wake-ups since the Worker last connected. More than one means that it is not answering. */
  unansweredWakeUps: number;
}

async function fetchBuild(url: string, secret: string): Promise<BuildManifest> {
  const response = await fetch(url, {
    headers: { [WAKE_SIGNATURE_HEADER]: await signWake(secret, String(Date.now())) },
    signal: AbortSignal.timeout(ENDPOINT_TIMEOUT_MS),
  }).catch((cause: unknown) => {
    throw new Error(`Could not reach ${url}`, { cause });
  });
  const body = (await response.json().catch(() => undefined)) as
    | (BuildManifest & { error?: string })
    | undefined;
  if (response.ok && Array.isArray(body?.tasks)) return body;
  throw new Error(`${url} answered ${response.status}: ${body?.error ?? "it is not a Tideway task handler"}`);
}

/** Derived from the secret key, so that a Worker needs no second secret and the engine holds no key. */
export async function wakeSecretOf(secretKey: string): Promise<string> {
  return toHex(await hmac(secretKey, "tideway:wake"));
}

export async function signWake(secret: string, time: string): Promise<string> {
  return `${time}.${toHex(await hmac(secret, time))}`;
}

export async function isSignedWake(secret: string, signature: string, nowMs: number): Promise<boolean> {
  const [time = ""] = signature.split(".", 1);
  const isFresh = Math.abs(nowMs - Number(time)) <= MAX_WAKE_SIGNATURE_AGE_MS;
  return isFresh && isSameSecret(signature, await signWake(secret, time));
}

/** The Workers that the engine wakes. Every call needs the environment's secret key. */
export const endpoints = {
  /** Asks the Worker for its tasks and registers them. Call it again after each deploy. */
  async add(
    url: string,
    options?: RequestOptions,
  ): Promise<{ url: string; version: string; tasks: string[] }> {
    const secret = await wakeSecretOf(resolveClient(options?.clientConfig).accessToken);
    const build = await fetchBuild(url, secret);
    const { data } = await request<Endpoint>("PUT", PATH, { ...options, json: { url, secret, build } });
    return { ...data, tasks: build.tasks.map((task) => task.id) };
  },

  async list(options?: RequestOptions): Promise<Endpoint[]> {
    return (await request<{ data: Endpoint[] }>("GET", PATH, options)).data.data;
  },

  async remove(url: string, options?: RequestOptions): Promise<void> {
    await request("DELETE", `${PATH}?${new URLSearchParams({ url })}`, options);
  },
};
