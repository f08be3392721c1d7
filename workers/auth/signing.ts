import { base64url } from "jose";
import type { Environment } from "../../shared/environment.ts";
import { isSameSecret, signature } from "../../shared/secrets.ts";
import type { AppContext } from "../http/context.ts";
import type { Caller } from "./authenticate.ts";
import { findLiveKey, tenantById } from "./key-cache.ts";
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

/** Names a key without giving it away. */
function fingerprintOf(c: AppContext, secret: string): Promise<string> {
  return signature(c.env.TIDEWAY_ENCRYPTION_KEY, "key-fingerprint", secret);
}

/** A grant within the caller's environment, which ends early if the caller's key does. */
export async function signKeyGrant(
  c: AppContext,
  { environment, signingKey }: Caller,
  purpose: string,
  value: object,
  lifeMs: number,
): Promise<string> {
  const fingerprint = await fingerprintOf(c, signingKey);
  return signGrant(c, purpose, { environmentId: environment.id, fingerprint, value }, lifeMs);
}

export async function verifyKeyGrant<T>(
  c: AppContext,
  purpose: string,
  grant: string,
): Promise<{ environment: Environment; value: T }> {
  type Claims = { environmentId: string; fingerprint?: string; value: T };
  const { environmentId, fingerprint, value } = await verifyGrant<Claims>(c, purpose, grant);
  const tenant = fingerprint === undefined ? undefined : await tenantById(c, environmentId);
  const key = await findLiveKey(
    c,
    tenant,
    async (secret) => (await fingerprintOf(c, secret)) === fingerprint,
  );
  if (!key) throw unauthorized("The secret key that this was issued for has ended");
  return { environment: key.tenant.environment, value };
}
