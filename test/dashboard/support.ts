import type { ServerAddress, TestEnvironment } from "../support/server.ts";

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

export async function signIn({ apiUrl, adminToken }: ServerAddress) {
  return sessionOf(apiUrl, await postSession(apiUrl, { adminToken }));
}

/** Makes requests under /dashboard/api as the page that got this response would. */
export function sessionOf(apiUrl: string, response: Response) {
  const cookie = response.headers.get("set-cookie")!.split(";")[0]!;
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

/** Calls the admin API for the members of the environment's organization. */
export function memberApi({ apiUrl, adminToken, environment }: TestEnvironment) {
  return (method: string, path = "", body?: unknown) =>
    fetch(`${apiUrl}/admin/v1/organizations/${environment.organization.slug}/members${path}`, {
      method,
      headers: { authorization: `Bearer ${adminToken}` },
      body: JSON.stringify(body),
    });
}

export function accept({ apiUrl }: ServerAddress, invitationUrl: string) {
  return postSession(apiUrl, { invitation: invitationUrl.split("#invitation=")[1] });
}

/** A new member of the environment's organization, signed in. */
export async function signInAs(env: TestEnvironment, role: string) {
  const member = await (await memberApi(env)("POST", "", { name: crypto.randomUUID(), role })).json();
  return { id: member.id as string, ...sessionOf(env.apiUrl, await accept(env, member.invitationUrl)) };
}
