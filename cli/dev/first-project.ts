import type { Database } from "../../database/connect.ts";
import { findTokenOrganization } from "../../database/credentials.ts";
import { insertAccessToken, insertSecretKey, listSecretKeys } from "../../database/keys.ts";
import { inTransaction, provisionProject } from "../../database/provision.ts";
import { findOrganization, insertOrganization, listEnvironments } from "../../database/tenancy.ts";
import type { Environment, OrganizationLimits } from "../../shared/environment.ts";
import { sha256Hex } from "../../shared/text.ts";
import { CommandFailure } from "../failure.ts";
import type { LocalFile } from "../local-file.ts";

const ORGANIZATION = { slug: "local", name: "Local" };
const PROJECT = { slug: "default", name: "Default" };

/** The first organization has the machine to itself, so limits meant for sharing would only hinder it. */
const GENEROUS_LIMITS: OrganizationLimits = {
  batchRateLimitMax: 1_000_000,
  batchRateLimitRefillRate: 1_000_000,
  batchRateLimitRefillIntervalMs: 1000,
  requestRate: 1_000_000,
};

type Credentials = Omit<LocalFile, "apiUrl" | "adminToken">;

/** Creates the local organization and project on first start, and gives their current credentials. */
export function ensureFirstProject(
  database: Database,
  encryptionKey: string,
  previousAccessToken: string | undefined,
): Promise<Credentials> {
  return inTransaction(database, async (sql) => {
    const created = await insertOrganization(sql, { ...ORGANIZATION, limits: GENEROUS_LIMITS });
    if (created) await provisionProject(sql, encryptionKey, created, PROJECT);
    const organization = await findOrganization(sql, ORGANIZATION.slug);
    const environments = await listEnvironments(sql, { organizationId: organization?.id });
    const [dev, prod] = ["dev", "prod"].map((slug) =>
      environments.find((found) => found.project.slug === PROJECT.slug && found.slug === slug),
    );
    if (!dev || !prod) {
      throw new CommandFailure(`The database has an organization "local" without the project "default".`);
    }
    return {
      projectRef: dev.project.ref,
      accessToken: await currentAccessToken(sql, dev.organization.id, previousAccessToken),
      environments: {
        dev: await currentKey(sql, encryptionKey, dev),
        prod: await currentKey(sql, encryptionKey, prod),
      },
    };
  });
}

async function currentKey(
  sql: Database,
  encryptionKey: string,
  environment: Environment,
): Promise<{ secretKey: string }> {
  const [newest] = await listSecretKeys(sql, encryptionKey, environment.id).catch((cause: unknown) => {
    if (!(cause instanceof DOMException)) throw cause;
    throw new CommandFailure(
      "This database was set up with another encryption key. Use its data folder, or set TIDEWAY_ENCRYPTION_KEY.",
    );
  });
  const { secretKey } = newest ?? (await insertSecretKey(sql, encryptionKey, environment));
  return { secretKey };
}

/** Postgres keeps only a token's hash, so one that local.json has lost is replaced. */
async function currentAccessToken(
  sql: Database,
  organizationId: string,
  previous: string | undefined,
): Promise<string> {
  if (previous && (await findTokenOrganization(sql, await sha256Hex(previous))) === organizationId) {
    return previous;
  }
  return (await insertAccessToken(sql, organizationId)).accessToken;
}
