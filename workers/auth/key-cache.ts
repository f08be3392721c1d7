import { type EnvironmentLookup, findEnvironment } from "../../database/credentials.ts";
import { BoundedMap } from "../../shared/bounded-map.ts";
import { SECOND } from "../../shared/durations.ts";
import type { Environment } from "../../shared/environment.ts";
import { MAX_CACHED_CREDENTIALS } from "../../shared/limits.ts";
import { errorFields, log } from "../../shared/log.ts";
import { unseal } from "../../shared/secrets.ts";
import { sha256Hex } from "../../shared/text.ts";
import { sleep } from "../../shared/backoff.ts";
import { type AppContext, query } from "../http/context.ts";

export interface Tenant {
  environment: Environment;
  /** Newest first. */
  keys: { secret: string; expiresAt?: number }[];
}

interface Entry extends Tenant {
  checkedAt: number;
}

/** How long a request waits for Postgres before it settles for a stale entry. */
const REFRESH_PATIENCE_MS = 1000;

const tenants = new BoundedMap<string, Entry>(MAX_CACHED_CREDENTIALS);
const environmentOfKey = new BoundedMap<string, string>(MAX_CACHED_CREDENTIALS);
/** By environment. Badly signed tokens must not each cost a connection to Postgres. */
const reloadableAt = new BoundedMap<string, number>(MAX_CACHED_CREDENTIALS);

export async function loadTenant(c: AppContext, lookup: EnvironmentLookup): Promise<Tenant | undefined> {
  const record = await query(c, (sql) => findEnvironment(sql, lookup));
  if (!record) return undefined;
  const keys = await Promise.all(
    record.keys.map(async ({ sealedSecret, expiresAt }) => ({
      secret: await unseal(c.env.TIDEWAY_ENCRYPTION_KEY, sealedSecret),
      expiresAt,
    })),
  );
  const readAt = Date.now();
  const entry = { environment: { ...record.environment, readAt }, keys, checkedAt: readAt };
  tenants.set(entry.environment.id, entry);
  for (const key of keys) environmentOfKey.set(key.secret, entry.environment.id);
  return entry;
}

/** Fresh for a while, then checked again; served stale for as long as Postgres is down. */
export async function tenantById(c: AppContext, id: string): Promise<Tenant | undefined> {
  const cached = tenants.get(id);
  if (!cached) return loadTenant(c, { id });
  if (Date.now() - cached.checkedAt < c.get("settings").KEY_CACHE_TTL) return cached;
  // Requests that arrive meanwhile use the entry as it is, rather than each opening a connection.
  cached.checkedAt = Date.now();
  const refresh = loadTenant(c, { id }).catch((error: unknown) => {
    log("warn", "key_refresh_failed", { environmentId: id, ...errorFields(error) });
    return cached;
  });
  c.executionCtx.waitUntil(refresh);
  return Promise.race([refresh, sleep(REFRESH_PATIENCE_MS).then(() => cached)]);
}

export async function tenantByKey(c: AppContext, secret: string): Promise<Tenant | undefined> {
  const id = environmentOfKey.get(secret);
  const tenant = await (id ? tenantById(c, id) : loadTenant(c, { keyHash: await sha256Hex(secret) }));
  return tenant && liveSecrets(tenant).includes(secret) ? tenant : undefined;
}

/** When a key that has just been accepted must next be checked. */
export function keyTrustedUntil(c: AppContext, secret: string): number {
  const entry = tenants.get(environmentOfKey.get(secret) ?? "");
  const key = entry?.keys.find((candidate) => candidate.secret === secret);
  if (!entry || !key) return 0;
  return Math.min(entry.checkedAt + c.get("settings").KEY_CACHE_TTL, key.expiresAt ?? Infinity);
}

export function liveSecrets(tenant: Tenant): string[] {
  const now = Date.now();
  return tenant.keys.filter((key) => (key.expiresAt ?? Infinity) > now).map((key) => key.secret);
}

/** The key in force that passes a test, even one that is newer than the cache. */
export async function findLiveKey(
  c: AppContext,
  cached: Tenant | undefined,
  matches: (secret: string) => Promise<boolean>,
): Promise<{ tenant: Tenant; secret: string } | undefined> {
  const search = async (tenant: Tenant | undefined): ReturnType<typeof findLiveKey> => {
    if (!tenant) return undefined;
    for (const secret of liveSecrets(tenant)) if (await matches(secret)) return { tenant, secret };
    return undefined;
  };
  const known = await search(cached);
  if (known || !cached) return known;
  const { id } = cached.environment;
  if (Date.now() < (reloadableAt.get(id) ?? 0)) return undefined;
  const fresh = await search(await loadTenant(c, { id }).catch(() => undefined));
  if (!fresh) reloadableAt.set(id, Date.now() + SECOND);
  return fresh;
}

/** Makes a change of keys or limits take effect at once in this isolate. Others see it within the cache time. */
export function forgetTenants(): void {
  tenants.clear();
}
