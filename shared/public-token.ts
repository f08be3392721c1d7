import { SignJWT } from "jose";

// Clients sign tokens themselves, with these two values whatever the host.
export const TOKEN_ISSUER = "https://id.trigger.dev";
export const TOKEN_AUDIENCE = "https://api.trigger.dev";

export interface TokenGrant {
  /** The environment's id. */
  sub: string;
  scopes: string[];
  /** One-time use: the token may trigger one run or batch. */
  otu?: boolean;
  realtime?: { skipColumns?: string[] };
}

/** A duration such as `15m` or `2 hours`, a date, or seconds since the epoch. */
export type Expiration = string | Date | number;

export async function signPublicToken(
  secretKey: string,
  grant: TokenGrant,
  expiration: Expiration = "15m",
): Promise<string> {
  return (
    new SignJWT({ ...grant, pub: true })
      .setProtectedHeader({ alg: "HS256" })
      .setIssuer(TOKEN_ISSUER)
      .setAudience(TOKEN_AUDIENCE)
      .setIssuedAt()
      .setExpirationTime(expiration)
      // Without an id, two one-time tokens made in the same second would be one token.
      .setJti(crypto.randomUUID())
      .sign(new TextEncoder().encode(secretKey))
  );
}
