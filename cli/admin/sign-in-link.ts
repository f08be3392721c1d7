import type { Client } from "../../sdk/core/client-options.ts";
import { request } from "../../sdk/core/http.ts";

export interface SignInLink {
  url: string;
  expiresAt: string;
}

/** A link that signs a browser in to the dashboard. The client holds the admin token. */
export async function createSignInLink(clientConfig: Client): Promise<SignInLink> {
  const call = { clientConfig, retry: { maxAttempts: 1 } };
  return (await request<SignInLink>("POST", "/dashboard/api/sign-in-link", call)).data;
}
