import { decodeJwt, errors, jwtVerify, SignJWT } from "jose";
import { z } from "zod";
import { BoundedMap } from "../../shared/bounded-map.ts";
import { SECOND } from "../../shared/durations.ts";
import { Failure } from "../../shared/failure.ts";
import { MAX_CACHED_CREDENTIALS } from "../../shared/limits.ts";
import { Name } from "../../shared/schemas.ts";
import type { AppContext } from "../http/context.ts";
import { liveSecrets, loadTenant, type Tenant, tenantById } from "./key-cache.ts";

// Clients sign tokens themselves, with these two values whatever the host.
const ISSUER = "https://id.trigger.dev";
const AUDIENCE = "https://api.trigger.dev";

const Claims = z.object({
  sub: Name,
  pub: z.literal(true),
  exp: z.number(),
  scopes: z.array(z.string()).default([]),
  otu: z.boolean().optional(),
  realtime: z.object({ skipColumns: z.array(z.string()).optional() }).optional(),
});
export type PublicClaims = z.infer<typeof Claims>;

const encoder = new TextEncoder();
const verified = new BoundedMap<string, { claims: PublicClaims; secret: string }>(
  MAX_CACHED_CREDENTIALS / 10,
);

export function unauthorized(reason: string): Failure {
  return new Failure(401, reason, { code: "unauthorized" });
}

export function signPublicToken(
  secret: string,
  claims: Omit<PublicClaims, "pub" | "exp">,
  expiresAt: number,
): Promise<string> {
  return new SignJWT({ ...claims, pub: true })
    .setProtectedHeader({ alg: "HS256" })
    .setIssuer(ISSUER)
    .setAudience(AUDIENCE)
    .setIssuedAt()
    .setExpirationTime(Math.floor(expiresAt / SECOND))
    .sign(encoder.encode(secret));
}

function unverifiedClaims(token: string): PublicClaims {
  try {
    return Claims.parse(decodeJwt(token));
  } catch {
    throw unauthorized("The credential is neither a secret key nor a public token");
  }
}

async function signerOf(token: string, tenant: Tenant | undefined): Promise<string | undefined> {
  for (const secret of tenant ? liveSecrets(tenant) : []) {
    try {
      await jwtVerify(token, encoder.encode(secret), {
        algorithms: ["HS256"],
        issuer: ISSUER,
        audience: AUDIENCE,
      });
      return secret;
    } catch (error) {
      if (!(error instanceof errors.JOSEError)) throw error;
    }
  }
  return undefined;
}

export async function verifyPublicToken(
  c: AppContext,
  token: string,
): Promise<{ tenant: Tenant; claims: PublicClaims; secret: string }> {
  const known = verified.get(token);
  const claims = known?.claims ?? unverifiedClaims(token);
  if (claims.exp * SECOND <= Date.now()) throw unauthorized("The public token has expired");
  let tenant = await tenantById(c, claims.sub);
  if (known && tenant && liveSecrets(tenant).includes(known.secret)) return { tenant, ...known };

  let secret = await signerOf(token, tenant);
  if (tenant && !secret) {
    // It may be signed by a key that is newer than the cache.
    tenant = await loadTenant(c, { id: claims.sub }).catch(() => undefined);
    secret = await signerOf(token, tenant);
  }
  if (!tenant || !secret) throw unauthorized("The public token is not signed with a current secret key");
  verified.set(token, { claims, secret });
  return { tenant, claims, secret };
}
