export const ENVIRONMENT_TYPES = ["DEVELOPMENT", "STAGING", "PREVIEW", "PRODUCTION"] as const;
export type EnvironmentType = (typeof ENVIRONMENT_TYPES)[number];

/** An organization's overrides. An absent one leaves the deployment's setting in force. */
export interface OrganizationLimits {
  batchRateLimitMax?: number;
  batchRateLimitRefillRate?: number;
  batchRateLimitRefillIntervalMs?: number;
  batchConcurrency?: number;
  /** Runs executing at once in each environment. */
  runConcurrency?: number;
  /** API requests a second in each environment. */
  requestRate?: number;
}

/** A tenant. It holds no secret, so objects may store it and runners may see it. */
export interface Environment {
  id: string;
  slug: string;
  type: EnvironmentType;
  project: { id: string; ref: string; slug: string; name: string };
  organization: { id: string; slug: string; name: string };
  limits: OrganizationLimits;
  /** Where Cloudflare should create this environment's objects. */
  locationHint?: string;
  /** When Postgres was asked, so that an object can tell a newer copy from an older one. */
  readAt?: number;
}
