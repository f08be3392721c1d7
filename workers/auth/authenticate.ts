import type { MiddlewareHandler } from "hono";
import type { Environment } from "../../shared/environment.ts";
import { Failure, unsupported } from "../../shared/failure.ts";
import { MAX_CREDENTIAL_LENGTH } from "../../shared/limits.ts";
import { signPublicToken } from "../../shared/public-token.ts";
import type { RunAccess } from "../../shared/run.ts";
import { type Action, type Resource, resourcesOfRun, scopesAllow } from "../../shared/scopes.ts";
import { isSameSecret } from "../../shared/secrets.ts";
import type { AppContext, AppEnv } from "../http/context.ts";
import { fenceAttempt } from "./fence.ts";
import { tenantByKey } from "./key-cache.ts";
import { type PublicClaims, unauthorized, verifyPublicToken } from "./public-tokens.ts";
import { limitRequests } from "./rate-limit.ts";

export interface Caller {
  environment: Environment;
  credential: string;
  /** The secret key that the caller gave, or that signed its token. Never send it to a token's holder. */
  signingKey: string;
  /** Absent for a secret key, which may do anything in its environment. */
  claims?: PublicClaims;
}

export function bearerOf(c: AppContext): string {
  const credential = /^Bearer +(\S+)$/i.exec(c.req.header("authorization") ?? "")?.[1];
  if (!credential) throw unauthorized("Send a credential as Authorization: Bearer");
  return credential;
}

async function identify(c: AppContext, credential: string): Promise<Caller> {
  if (credential.length > MAX_CREDENTIAL_LENGTH) throw unauthorized("The credential is too long");
  if (credential.startsWith("tr_")) {
    const tenant = await tenantByKey(c, credential);
    if (!tenant) throw unauthorized("The secret key is unknown or revoked");
    return { environment: tenant.environment, credential, signingKey: credential };
  }
  const { tenant, claims, secret } = await verifyPublicToken(c, credential);
  return { environment: tenant.environment, credential, signingKey: secret, claims };
}

/**
 * On Vercel the official SDK sends a branch unasked, even in production. Production and staging therefore
 * ignore it.
 */
function refuseBranch(c: AppContext, { type }: Environment): void {
  const branch = c.req.header("x-trigger-branch");
  if (!branch || branch === "default" || type === "PRODUCTION" || type === "STAGING") return;
  throw unsupported("branches", "Create an environment for each instead.");
}

/** Finds out who is calling, and counts the request against their rate limits. */
export async function authenticate(c: AppContext, credential: string = bearerOf(c)): Promise<Caller> {
  const caller = await identify(c, credential);
  limitRequests(c, caller.environment, caller.claims ? credential : undefined);
  refuseBranch(c, caller.environment);
  if (!caller.claims) await fenceAttempt(c, caller.environment);
  return caller;
}

/** The caller, who must have given a secret key. */
export async function authenticateKey(c: AppContext): Promise<Caller> {
  return requireSecretKey(await authenticate(c));
}

export function requireSecretKey(caller: Caller): Caller {
  if (caller.claims) throw new Failure(403, "This route needs a secret key", { code: "forbidden" });
  return caller;
}

export const requireAdminToken: MiddlewareHandler<AppEnv> = async (c, next) => {
  if (!isSameSecret(bearerOf(c), c.env.TIDEWAY_ADMIN_TOKEN)) {
    throw unauthorized("This route needs the admin token");
  }
  c.header("cache-control", "no-store");
  await next();
};

export function isAllowed(caller: Caller, action: Action, resources: readonly Resource[]): boolean {
  return !caller.claims || scopesAllow(caller.claims.scopes, action, resources);
}

/** Any one of the resources is enough. The refusal names the first. */
export function requireScope(caller: Caller, action: Action, resources: readonly Resource[]): void {
  if (isAllowed(caller, action, resources)) return;
  const scope = [action, ...(resources[0] ?? [])].filter(Boolean).join(":");
  throw new Failure(403, `The public token lacks the scope ${scope}`, { code: "forbidden" });
}

export function requireRunAccess(caller: Caller, action: Action, run: RunAccess): void {
  requireScope(caller, action, resourcesOfRun(run));
}

export function mintToken(caller: Caller, scopes: string[], lifeMs: number): Promise<string> {
  return signPublicToken(
    caller.signingKey,
    { sub: caller.environment.id, scopes },
    new Date(Date.now() + lifeMs),
  );
}

/** The headers with which a response hands its caller a token for what it has just created. */
export async function tokenHeaders(
  caller: Caller,
  scopes: string[],
  lifeMs: number,
): Promise<Record<string, string>> {
  return {
    "x-trigger-jwt": await mintToken(caller, scopes, lifeMs),
    "x-trigger-jwt-claims": JSON.stringify({ sub: caller.environment.id, pub: true }),
  };
}
