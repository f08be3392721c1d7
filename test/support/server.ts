import { mkdtemp, rm } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { withPostgres } from "../../cli/database.ts";
import { type Stack, type StackOptions, startStack } from "../../cli/dev/stack.ts";
import { startWorkerProcess } from "../../cli/dev/worker-process.ts";
import type { LocalFile } from "../../cli/local-file.ts";
import type { Database } from "../../database/connect.ts";
import { insertAccessToken } from "../../database/keys.ts";
import { type EnvironmentWithKey, inTransaction, provisionProject } from "../../database/provision.ts";
import { insertOrganization } from "../../database/tenancy.ts";
import type { Environment, OrganizationLimits } from "../../shared/environment.ts";
import { randomText } from "../../shared/ids.ts";

export interface ServerAddress {
  apiUrl: string;
  adminToken: string;
  databaseUrl: string;
  encryptionKey: string;
}

export interface EnvironmentOptions {
  /** Which of the new project's environments `secretKey` and `environmentId` refer to. */
  slug?: "dev" | "prod";
  limits?: OrganizationLimits;
}

export interface TestEnvironment extends ServerAddress {
  secretKey: string;
  environmentId: string;
  environment: Environment;
  projectRef: string;
  accessToken: string;
  environments: { dev: EnvironmentWithKey; prod: EnvironmentWithKey };
  /** A request to the server, with the secret key unless the headers hold another. */
  fetch(path: string, init?: RequestInit & { json?: unknown }): Promise<Response>;
  query<T>(work: (sql: Database) => Promise<T>): Promise<T>;
}

/** A new organization and project, with the deployment's default limits, on the shared server. */
export async function createEnvironment(options: EnvironmentOptions = {}): Promise<TestEnvironment> {
  const { inject } = await import("vitest");
  return createEnvironmentOn(inject("server" as never), options);
}

async function createEnvironmentOn(
  { apiUrl, adminToken, databaseUrl, encryptionKey }: ServerAddress,
  { slug = "dev", limits }: EnvironmentOptions = {},
): Promise<TestEnvironment> {
  const { project, accessToken } = await withPostgres(databaseUrl, (database) =>
    inTransaction(database, async (sql) => {
      const organization = (await insertOrganization(sql, { slug: `test-${randomText(12)}`, limits }))!;
      const project = await provisionProject(sql, encryptionKey, organization, { slug: "test" });
      return { project, ...(await insertAccessToken(sql, organization.id)) };
    }),
  );
  const { secretKey, ...environment } = project.environments[slug];
  return {
    apiUrl,
    adminToken,
    databaseUrl,
    encryptionKey,
    secretKey,
    environmentId: environment.id,
    environment,
    projectRef: project.ref,
    accessToken,
    environments: project.environments,
    fetch(path, { json, ...init } = {}) {
      const headers = new Headers(init.headers);
      if (!headers.has("authorization")) headers.set("authorization", `Bearer ${secretKey}`);
      if (json === undefined) return fetch(apiUrl + path, { ...init, headers });
      if (!headers.has("content-type")) headers.set("content-type", "application/json");
      return fetch(apiUrl + path, { method: "POST", body: JSON.stringify(json), ...init, headers });
    },
    query: (work) => withPostgres(databaseUrl, work),
  };
}

export interface TestServer extends ServerAddress {
  dataDir: string;
  /** The first organization, as `tideway dev` makes it. */
  local: LocalFile;
  /** The latest lines that the Worker has logged. */
  logs: string[];
  /** The URL of each extra Worker, by name. */
  readonly workerUrls: Record<string, string>;
  /** workerd is the child of `workerHost`. */
  readonly pids: { workerHost: number; postgres: number | undefined };
  createEnvironment(options?: EnvironmentOptions): Promise<TestEnvironment>;
  /** Ends workerd with SIGKILL. Postgres keeps running. */
  kill(): Promise<void>;
  /** Kills workerd if it is running, and starts it again on the same port and data. */
  restart(changes?: Pick<StackOptions, "vars" | "workers">): Promise<void>;
  stopPostgres(signal?: "SIGINT" | "SIGKILL"): Promise<void>;
  startPostgres(): Promise<void>;
  /** Stops everything, and removes the data folder unless it was given. */
  stop(): Promise<void>;
}

const KEPT_LOG_LINES = 10_000;

/** A private server, from the last build. */
export async function startServer(
  options: Partial<StackOptions> = {},
  observeLog?: (line: string) => void,
): Promise<TestServer> {
  const dataDir = options.dataDir ?? (await mkdtemp(join(tmpdir(), "tideway-test-")));
  const logs: string[] = [];
  const onLog = (line: string): void => {
    if (logs.push(line) > KEPT_LOG_LINES) logs.shift();
    observeLog?.(line);
    if (options.onLog) options.onLog(line);
    else if (!/^\{"level":"(info|warn)"/.test(line) || process.env.SERVER_LOG) console.error(line);
  };
  const removeData = async (): Promise<void> => {
    if (!options.dataDir) await rm(dataDir, { recursive: true, force: true, maxRetries: 3 });
  };
  const stack: Stack = await startStack({ port: 0, ...options, dataDir, onLog }).catch(async (error) => {
    await removeData();
    throw error;
  });
  const { storage, local } = stack;
  let { worker } = stack;
  const address = {
    apiUrl: local.apiUrl,
    adminToken: local.adminToken,
    databaseUrl: storage.databaseUrl,
    encryptionKey: storage.secrets.TIDEWAY_ENCRYPTION_KEY,
  };
  return {
    ...address,
    dataDir,
    local,
    logs,
    get workerUrls() {
      return worker.workerUrls;
    },
    get pids() {
      return { workerHost: worker.pid, postgres: storage.postgres?.pid };
    },
    createEnvironment: (environmentOptions) => createEnvironmentOn(address, environmentOptions),
    kill: () => worker.stop("SIGKILL"),
    async restart({ vars, workers = worker.options.workers } = {}) {
      await worker.stop("SIGKILL");
      const changed = { ...worker.options, workers, vars: { ...worker.options.vars, ...vars } };
      worker = await startWorkerProcess(changed, { nodePath: process.execPath, onLog });
    },
    stopPostgres: (signal) => storage.postgres!.stop(signal),
    startPostgres: () => storage.postgres!.start(),
    async stop() {
      await worker.stop();
      await storage.close();
      await removeData();
    },
  };
}
