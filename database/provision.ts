import type { Environment } from "../shared/environment.ts";
import { Failure } from "../shared/failure.ts";
import type { Database } from "./connect.ts";
import { insertSecretKey } from "./keys.ts";
import {
  insertEnvironment,
  insertProject,
  type NewEnvironment,
  type Organization,
  type Project,
} from "./tenancy.ts";

export type EnvironmentWithKey = Environment & { secretKey: string };

export interface ProvisionedProject extends Project {
  environments: { dev: EnvironmentWithKey; prod: EnvironmentWithKey };
}

export function alreadyExists(what: string): Failure {
  return new Failure(409, `${what} already exists`, { code: "already_exists" });
}

/** Runs queries written for a connection inside one transaction. */
export function inTransaction<T>(sql: Database, work: (sql: Database) => Promise<T>): Promise<T> {
  return sql.begin((transaction) => work(transaction as unknown as Database)) as Promise<T>;
}

/** An environment and its first key. Call it in a transaction. */
export async function provisionEnvironment(
  sql: Database,
  encryptionKey: string,
  projectId: string,
  wanted: NewEnvironment,
): Promise<EnvironmentWithKey> {
  const environment = await insertEnvironment(sql, projectId, wanted);
  if (!environment) throw alreadyExists(`The environment ${wanted.slug}`);
  const { secretKey } = await insertSecretKey(sql, encryptionKey, environment);
  return { ...environment, secretKey };
}

/** A project with `dev` and `prod` environments. Call it in a transaction. */
export async function provisionProject(
  sql: Database,
  encryptionKey: string,
  organization: Organization,
  wanted: { slug: string; name?: string; locationHint?: string },
): Promise<ProvisionedProject> {
  const project = await insertProject(sql, organization, wanted);
  if (!project) throw alreadyExists(`The project ${wanted.slug}`);
  const add = (slug: string, type: NewEnvironment["type"]): Promise<EnvironmentWithKey> =>
    provisionEnvironment(sql, encryptionKey, project.id, { slug, type, locationHint: wanted.locationHint });
  return {
    ...project,
    environments: { dev: await add("dev", "DEVELOPMENT"), prod: await add("prod", "PRODUCTION") },
  };
}
