import { base64url } from "jose";
import { isSameSecret, signature } from "../../shared/secrets.ts";
import type { AppContext } from "../http/context.ts";
import { unauthorized } from "./public-tokens.ts";

/**
 * A URL-safe grant for callers that send no credential of their own. It is readable but cannot be forged,
 * and one made for one purpose is useless for another.
 */
export async function signGrant(
  c: AppContext,
  purpose: string,
  value: object,
  lifeMs: number,
): Promise<string> {
  const body = base64url.encode(JSON.stringify([Date.now() + lifeMs, value]));
  return `${body}.${await signature(c.env.TIDEWAY_ENCRYPTION_KEY, purpose, body)}`;
}

export async function verifyGrant<T>(c: AppContext, purpose: string, grant: string): Promise<T> {
  const [body = "", given = ""] = grant.split(".");
  if (!isSameSecret(given, await signature(c.env.TIDEWAY_ENCRYPTION_KEY, purpose, body))) {
    throw unauthorized("The signature is invalid");
  }
  const [expiresAt, value] = JSON.parse(new TextDecoder().decode(base64url.decode(body))) as [number, T];
  if (expiresAt <= Date.now()) throw unauthorized("The signature has expired");
  return value;
}
