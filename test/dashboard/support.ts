import type { ServerAddress } from "../support/server.ts";

export async function signInLink({ apiUrl, adminToken }: ServerAddress): Promise<string> {
  const headers = { authorization: `Bearer ${adminToken}` };
  const response = await fetch(`${apiUrl}/dashboard/api/sign-in-link`, { method: "POST", headers });
  return (await response.json()).url;
}

export function postSession(
  apiUrl: string,
  body: unknown,
  headers: Record<string, string> = { origin: apiUrl },
) {
  return fetch(`${apiUrl}/dashboard/api/session`, { method: "POST", headers, body: JSON.stringify(body) });
}

/** Makes requests under /dashboard/api as a signed-in page would. */
export async function signIn({ apiUrl, adminToken }: ServerAddress) {
  const cookie = (await postSession(apiUrl, { adminToken })).headers.get("set-cookie")!.split(";")[0]!;
  const call = (
    path: string,
    init: Omit<RequestInit, "headers"> & { headers?: Record<string, string> } = {},
  ) =>
    fetch(`${apiUrl}/dashboard/api${path}`, {
      ...init,
      headers: { cookie, ...(init.headers ?? { origin: apiUrl }) },
    });
  return { cookie, call };
}
