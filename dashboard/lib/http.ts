import type { Client } from "../../sdk/core/client-options.ts";
import { ApiError, type ApiCall, request } from "../../sdk/core/http.ts";
import { BASE_PATH } from "./router.ts";
import { Store } from "./store.ts";

/** The SDK's client, pointed at the dashboard's routes. They go by the cookie and ignore the bearer. */
export const client: Client = { baseURL: `${location.origin}${BASE_PATH}/api`, accessToken: "cookie" };

/** Set by any answer that says the session is over. */
export const signedOut = new Store(false);

/** Few attempts, since whoever clicked is waiting and polling tries again by itself. */
const ATTEMPTS = { GET: 1, POST: 3, PUT: 3, PATCH: 3, DELETE: 3 };

export async function send<Data>(
  method: keyof typeof ATTEMPTS,
  path: string,
  call: ApiCall = {},
): Promise<Data> {
  try {
    return (
      await request<Data>(method, path, {
        ...call,
        clientConfig: client,
        retry: { maxAttempts: ATTEMPTS[method] },
      })
    ).data;
  } catch (error) {
    if (!(error instanceof ApiError)) throw error;
    if (error.code === "signed_out") signedOut.set(true);
    throw error.status === undefined ? new Error("The server cannot be reached.", { cause: error }) : error;
  }
}

export function post<Data>(path: string, json: unknown = {}): Promise<Data> {
  return send("POST", path, { json });
}

export function isNotFound(error: unknown): boolean {
  return error instanceof ApiError && error.status === 404;
}

/** A type of the public API as it arrives, with ISO text in place of dates. */
export type Wire<Item> = {
  [Key in keyof Item]: NonNullable<Item[Key]> extends Date ? Exclude<Item[Key], Date> | string : Item[Key];
};
