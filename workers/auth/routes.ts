import { Hono } from "hono";
import { decodeJwt } from "jose";
import { z } from "zod";
import { DAY, SECOND } from "../../shared/durations.ts";
import { Failure } from "../../shared/failure.ts";
import { MAX_CREDENTIAL_LENGTH, MAX_MINTED_TOKEN_LIFE_MS } from "../../shared/limits.ts";
import { signPublicToken } from "../../shared/public-token.ts";
import { SKIPPABLE_COLUMNS } from "../../shared/run-row.ts";
import { Key, Name } from "../../shared/schemas.ts";
import { authenticateKey } from "./authenticate.ts";
import { readJson } from "../http/body.ts";
import type { AppEnv } from "../http/context.ts";

const SCOPE = /^(admin|(read|write|trigger|batchTrigger|admin|\*):\w+(:.+)?)$/s;

const MintBody = z.object({
  scopes: z.array(Key.regex(SCOPE, { error: "must be action:type or action:type:id", abort: true })).min(1),
  expirationTime: z.union([Name, z.number()]).optional(),
  oneTimeUse: z.boolean().optional(),
  realtime: z.object({ skipColumns: z.array(z.enum(SKIPPABLE_COLUMNS)).optional() }).optional(),
});

function invalid(message: string): Failure {
  return new Failure(400, message, { code: "invalid_request" });
}

export const authRoutes = new Hono<AppEnv>()
  .post("/api/v1/auth/jwt/claims", async (c) => {
    const { environment } = await authenticateKey(c);
    return c.json({ sub: environment.id, pub: true });
  })

  .post("/api/v1/auth/public-tokens", async (c) => {
    const { environment, signingKey } = await authenticateKey(c);
    const { scopes, expirationTime, oneTimeUse, realtime } = await readJson(c, MintBody);
    const grant = { sub: environment.id, scopes, otu: oneTimeUse, realtime };
    const token = await signPublicToken(signingKey, grant, expirationTime).catch(() => {
      throw invalid("expirationTime must be a duration such as 15m, or seconds since the epoch");
    });
    const lifeMs = (decodeJwt(token).exp ?? 0) * SECOND - Date.now();
    if (lifeMs <= 0 || lifeMs > MAX_MINTED_TOKEN_LIFE_MS) {
      throw invalid(`expirationTime must be in the next ${MAX_MINTED_TOKEN_LIFE_MS / DAY} days`);
    }
    if (token.length > MAX_CREDENTIAL_LENGTH) {
      throw invalid(`The scopes make the token longer than ${MAX_CREDENTIAL_LENGTH} characters`);
    }
    return c.json({ token });
  });
