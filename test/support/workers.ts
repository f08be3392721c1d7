import { env } from "cloudflare:workers";
import { withDatabase } from "../../database/connect.ts";
import { type EnvironmentWithKey, inTransaction, provisionProject } from "../../database/provision.ts";
import { insertOrganization } from "../../database/tenancy.ts";
import type { OrganizationLimits } from "../../shared/environment.ts";
import { randomText } from "../../shared/ids.ts";
import type { Bindings } from "../../workers/bindings.ts";

export const bindings = env as Bindings;

/** For tests inside the Workers pool: the `dev` environment of a new organization, stored in Postgres. */
export async function createStoredEnvironment(limits?: OrganizationLimits): Promise<EnvironmentWithKey> {
  const project = await withDatabase(bindings.HYPERDRIVE.connectionString, (database) =>
    inTransaction(database, async (sql) => {
      const organization = (await insertOrganization(sql, { slug: `test-${randomText(12)}`, limits }))!;
      return provisionProject(sql, bindings.TIDEWAY_ENCRYPTION_KEY, organization, { slug: "test" });
    }),
  );
  return project.environments.dev;
}
