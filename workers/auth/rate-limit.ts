import { BoundedMap } from "../../shared/bounded-map.ts";
import { SECOND } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import { Failure } from "../../shared/failure.ts";
import { MAX_RATE_LIMIT_BUCKETS, REQUEST_BURST_SECONDS } from "../../shared/limits.ts";
import { type Bucket, withdraw } from "../../shared/token-bucket.ts";
import type { AppContext } from "../http/context.ts";

declare module "hono" {
  interface ContextVariableMap {
    /** Set once the request has been authenticated and counted. */
    environmentId: string | undefined;
  }
}

/** Enough of a signature to tell tokens apart. It leaves out the end, which can be spelt in several ways. */
const TOKEN_KEY_LENGTH = 12;

// Each isolate counts for itself. A shared count would cost every request a call to one object.
const buckets = new BoundedMap<string, Bucket>(MAX_RATE_LIMIT_BUCKETS);

function spend(key: string, rate: number, whose: string): void {
  const now = Date.now();
  const rule = { capacity: rate * REQUEST_BURST_SECONDS, refillTokens: rate, refillIntervalMs: SECOND };
  const withdrawal = withdraw(buckets.get(key), rule, 1, now);
  buckets.set(key, withdrawal.bucket);
  if (withdrawal.allowed) return;
  throw new Failure(429, `${whose} is over its limit of ${rate} requests a second`, {
    code: "rate_limited",
    headers: {
      "retry-after": String(Math.ceil((withdrawal.availableAt - now) / SECOND)),
      "x-ratelimit-limit": String(rule.capacity),
      "x-ratelimit-remaining": "0",
      "x-ratelimit-reset": String(withdrawal.availableAt),
    },
  });
}

/** Counts an authenticated request, once however often it is called, or refuses it with a 429. */
export function limitRequests(
  c: AppContext,
  environment: Environment,
  publicToken: string | undefined,
): void {
  if (c.get("environmentId") !== undefined) return;
  c.set("environmentId", environment.id);
  const settings = c.get("settings");
  const rate = environment.limits.requestRate ?? settings.REQUEST_RATE_LIMIT_DEFAULT;
  if (publicToken === undefined) return spend(environment.id, rate, "This environment");

  const signatureStart = publicToken.lastIndexOf(".") + 1;
  const token = publicToken.slice(signatureStart, signatureStart + TOKEN_KEY_LENGTH);
  spend(token, settings.PUBLIC_TOKEN_RATE_LIMIT, "This public token");
  // Browsers share an allowance apart from the secret key's, so they cannot starve the runners.
  spend(`${environment.id}/public`, rate, "This environment");
}
