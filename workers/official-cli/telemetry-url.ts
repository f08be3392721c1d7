/** A task's process exports telemetry without credentials, so the URL itself is signed. */
import type { Environment } from "../../shared/environment.ts";
import { notFound } from "../../shared/failure.ts";
import { TELEMETRY_URL_LIFE_MS } from "../../shared/limits.ts";
import { tenantById } from "../auth/key-cache.ts";
import { signGrant, verifyGrant } from "../auth/signing.ts";
import { type AppContext, originOf } from "../http/context.ts";

const PURPOSE = "telemetry";

export async function telemetryUrl(c: AppContext, { id }: Environment): Promise<string> {
  return `${originOf(c)}/otel/${await signGrant(c, PURPOSE, { id }, TELEMETRY_URL_LIFE_MS)}`;
}

export async function environmentOfGrant(c: AppContext, grant: string): Promise<Environment> {
  const { id } = await verifyGrant<{ id: string }>(c, PURPOSE, grant);
  const tenant = await tenantById(c, id);
  if (!tenant) throw notFound("Environment");
  return tenant.environment;
}
