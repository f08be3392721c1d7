import { decodeJwt, errors, jwtVerify } from "jose";
import { z } from "zod";
import { BoundedMap } from "../../shared/bounded-map.ts";
import { SECOND } from "../../shared/durations.ts";
import { Failure } from "../../shared/failure.ts";
import { MAX_CACHED_CREDENTIALS } from "../../shared/limits.ts";
import { TOKEN_AUDIENCE, TOKEN_ISSUER } from "../../shared/public-token.ts";
import { Name } from "../../shared/schemas.ts";
import type { AppContext } from "../http/context.ts";
import { findLiveKey, liveSecrets, type Tenant, tenantById } from "./key-cache.ts";

const Claims = z.object({
  sub: Name,
  pub: z.literal(true),
  exp: z.number(),
  scopes: z.array(z.string()).default([]),
  otu: z.boolean().optional(),
  realtime: z.object({ skipColumns: z.array(z.string()).optional() }).optional(),
});
export type PublicClaims = z.infer<typeof Claims>;

// The last digit of a signature has two spare bits. If they could vary, a one-time token would have four
// spellings, each good for one use.
const CANONICAL_SIGNATURE = /\.[\w-]{42}[AEIMQUYcgkosw048]$/;

const encoder = new TextEncoder();
const verified = new BoundedMap<string, { claims: PublicClaims; secret: string }>(
  MAX_CACHED_CREDENTIALS / 10,
);

export function unauthorized(reason: string): Failure {
  return new Failure(401, reason, { code: "unauthorized" });
}

function unverifiedClaims(token: string): PublicClaims {
  try {
    return Claims.parse(decodeJwt(token));
  } catch {
    throw unauthorized("The credential is neither a secret key nor a public token");
  }
}

async function isSignedWith(token: string, secret: string): Promise<boolean> {
  try {
    await jwtVerify(token, encoder.encode(secret), {
      algorithms: ["HS256"],
      issuer: TOKEN_ISSUER,
      audience: TOKEN_AUDIENCE,
    });
    return true;
  } catch (error) {
    if (!(error instanceof errors.JOSEError)) throw error;
    return false;
  }
}

export async function verifyPublicToken(
  c: AppContext,
  token: string,
): Promise<{ tenant: Tenant; claims: PublicClaims; secret: string }> {
  const known = verified.get(token);
  const claims = known?.claims ?? unverifiedClaims(token);
  if (claims.exp * SECOND <= Date.now()) throw unauthorized("The public token has expired");
  if (!CANONICAL_SIGNATURE.test(token)) throw unauthorized("The public token is not signed with HS256");
  const tenant = await tenantById(c, claims.sub);
  if (known && tenant && liveSecrets(tenant).includes(known.secret)) return { tenant, ...known };

  const signer = await findLiveKey(c, tenant, (secret) => isSignedWith(token, secret));
  if (!signer) throw unauthorized("The public token is not signed with a current secret key");
  verified.set(token, { claims, secret: signer.secret });
  return { ...signer, claims };
}
