import { spanIdOf } from "../../shared/trace.ts";
import { uploadVersion } from "../../runner/core/versions.ts";
import { MAX_INLINE_PACKET_BYTES } from "../../shared/limits.ts";
import { createEnvironment, type EnvironmentOptions, type TestEnvironment } from "../support/server.ts";

/** It is in the owner's data, and must be in no answer to anyone else. */
export const PRIVATE = "private-to-the-owner";

const METERED = [{ name: "limit", total: 1e9, period: "1s" }];
export const TASK = {
  id: "task",
  triggerSource: "schedule",
  concurrency: { limits: ["limit"] },
  rateLimits: METERED,
  budgets: METERED,
};
export const BUILD = { contentHash: "hash", tasks: [TASK], concurrencyLimits: [{ name: "limit", total: 9 }] };
export const RULE = { name: "rule", event: "run.failed", target: { type: "task", task: "alerted" } };

/** A tenant that has one of everything which a route's path can name. */
export interface Owner extends TestEnvironment {
  /** By the names of the parameters in `docs/api.md`. A parameter that is absent stands for itself. */
  values: Record<string, string>;
  fill(text: string): string;
  /** The JSON of a request that must succeed. */
  call(path: string, json?: unknown, init?: RequestInit): Promise<any>;
}

export async function createOwner(options?: EnvironmentOptions): Promise<Owner> {
  const env = await createEnvironment(options);
  const call: Owner["call"] = async (path, json, init) => {
    const response = await env.fetch(path, { json, ...init });
    if (!response.ok) throw new Error(`${path}: ${await response.text()}`);
    return response.json();
  };
  const { version, archiveHash } = await uploadVersion(
    { baseURL: env.apiUrl, accessToken: env.secretKey },
    {
      archive: new TextEncoder().encode(PRIVATE),
      manifest: { contentHash: "deployed", tasks: [] },
      promote: false,
    },
  );
  const worker = await call(`/api/v1/projects/${env.projectRef}/background-workers`, { metadata: BUILD });
  const run = await call("/api/v1/tasks/task/trigger", {
    payload: "x".repeat(MAX_INLINE_PACKET_BYTES),
    options: { delay: "1h", tags: ["tag"], metadata: { PRIVATE }, idempotencyKey: "idempotencyKey" },
  });
  const schedule = { task: "task", cron: "0 0 1 1 *", deduplicationKey: PRIVATE };
  const session = { type: "chat", taskIdentifier: "task", triggerConfig: { basePayload: { PRIVATE } } };
  const slug = env.environment.slug;
  await call(`/api/v1/projects/${env.projectRef}/envvars/${slug}`, { name: "envvar", value: PRIVATE });
  await env.fetch("/v1/stream/name", { method: "PUT", json: PRIVATE });
  const values = {
    slug,
    version,
    archiveHash,
    worker: worker.id,
    runId: run.id,
    batchId: (await call("/api/v3/batches", { runCount: 2 })).id,
    tokenId: (await call("/api/v1/waitpoints/tokens", { tags: PRIVATE })).id,
    scheduleId: (await call("/api/v1/schedules", schedule)).id,
    bulkId: (await call("/api/v1/bulk-actions", { action: "cancel", name: PRIVATE, filter: { tag: "none" } }))
      .id,
    ruleId: (await call("/api/v1/alerts/rules", { ...RULE, name: PRIVATE })).id,
    session: (await call("/api/v1/sessions", session)).id,
    queue: (await call("/api/v1/queues")).data[0].id,
    projectRef: env.projectRef,
    environment: env.environmentId,
    organization: env.environment.organization.slug,
    grant: `${env.environmentId}.forged`,
    field: "payload",
    target: "self",
    direction: "in",
    snapshot: "snapshot_0",
    spanId: spanIdOf(run.id),
    deployedSlug: "prod",
  };
  const fill = (text: string) => text.replace(/\{(\w+)\}/g, (_, name) => values[name] ?? name);
  return { ...env, values, fill, call };
}

/** One real signature of each kind. */
export async function collectGrants({ call, fill, fetch, adminToken }: Owner) {
  const put = { method: "PUT" };
  const lastSegment = (url: string) => url.split(/[/=]/).at(-1)!;
  const signed = async (path: string, init?: RequestInit) =>
    lastSegment((await call(fill(path), undefined, init)).presignedUrl);
  const { variables } = await call(fill("/api/v1/projects/{projectRef}/envvars"));
  const writer = await fetch(fill("/realtime/v1/sessions/{session}/out"), put);
  const link = await call(
    "/dashboard/api/sign-in-link",
    {},
    { headers: { authorization: `Bearer ${adminToken}` } },
  );
  return {
    upload: await signed("/api/v2/packets/name", put),
    download: await signed("/api/v1/runs/{runId}/packets/payload"),
    snapshotRead: await signed("/api/v1/sessions/{session}/snapshot-url"),
    snapshotWrite: await signed("/api/v1/sessions/{session}/snapshot-url", put),
    callback: lastSegment((await call(fill("/api/v1/waitpoints/tokens/{tokenId}"))).url),
    telemetry: lastSegment(variables.TRIGGER_OTEL_EXPORTER_OTLP_ENDPOINT),
    s2: writer.headers.get("x-s2-access-token")!,
    ticket: lastSegment(link.url),
  };
}

export type Grants = Awaited<ReturnType<typeof collectGrants>>;

const GRANT_ROUTES: Record<keyof Grants, RegExp> = {
  upload: /^PUT \/storage/,
  download: /^GET \/storage/,
  snapshotRead: /^GET .*\/session-snapshots/,
  snapshotWrite: /^PUT .*\/session-snapshots/,
  callback: /\/callback\//,
  telemetry: /\/otel\//,
  s2: /\/s2\//,
  ticket: /^POST \/dashboard\/api\/session$/,
};

/** Which signature opens the route of this name. */
export function grantKindOf(routeName: string): keyof Grants | undefined {
  return (Object.keys(GRANT_ROUTES) as (keyof Grants)[]).find((kind) => GRANT_ROUTES[kind].test(routeName));
}
