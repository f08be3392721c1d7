// A well-formed request for each route, with every field that the route reads. The first match applies.
import { BUILD, RULE, TASK } from "../api/route-owner.ts";

export interface Sample {
  /** `{name}` in any text is filled as it is in a path. */
  json?: unknown;
  query?: Record<string, string>;
  headers?: Record<string, string>;
}

const metadata = { list: [1] };
const keys = { idempotencyKey: "key", idempotencyKeyTTL: "1h" };
const token = { ...keys, timeout: "1h", tags: ["tag"] };
const identity = { "x-trigger-request-idempotency-key": "", "x-tideway-step": "" };
const placement = {
  tags: ["tag"],
  concurrency: ["limit"],
  concurrencyKey: "key",
  machine: "micro",
  ttl: "1h",
};
const attempts = { maxAttempts: 2, maxDuration: 60 };
const options = {
  ...placement,
  ...attempts,
  metadata,
  priority: 1,
  test: true,
  payloadType: "application/json",
};
const item = { task: "task", payload: {}, options };
const schedule = { task: "task", cron: "0 0 1 1 *", timezone: "UTC", window: "5m", externalId: "id" };
const operations = [
  { type: "append", key: "$.list", value: 1 },
  { type: "increment", key: "count", value: 1 },
  { type: "update", value: metadata },
];
const bounds = { perKey: 9, total: 9 };
const declaredTask = {
  ...TASK,
  id: "declared",
  queue: { name: "queue", concurrencyLimit: 9 },
  concurrency: { inline: bounds },
  retry: { maxAttempts: 2, factor: 2, minTimeoutInMs: 1 },
  machine: { cpu: 1 },
  maxDuration: 60,
  ttl: 60,
  schedule,
};
const records = [{ body: '{"data":{},"id":"a"}', headers: [["name", "value"]] }];
const attributes = [
  { key: "$metadata.ctx.run.id", value: { stringValue: "{runId}" } },
  { key: "$metadata.ctx.attempt.number", value: { intValue: 1 } },
  { key: "a.b", value: { doubleValue: 1 } },
];
const logRecords = [{ timeUnixNano: "1", severityNumber: 9, body: { stringValue: "text" }, attributes }];

/** An empty parameter or header is left out until it is the one that is spoilt. */
const absent = (...names: string[]) => Object.fromEntries(names.map((name) => [name, ""]));
const list = (...filters: string[]): Sample => ({
  query: absent(
    ...["size", "after", "before"].map((name) => `page[${name}]`),
    ...["from", "to", "period"].map((name) => `filter[createdAt][${name}]`),
    ...filters.map((name) => `filter[${name}]`),
  ),
});
const streamRead: Sample = {
  query: absent("start_index", "from", "format", "timeout_seconds", "access_token"),
  headers: absent("last-event-id", "timeout-seconds", "x-trigger-stream-start", "x-peek-settled"),
};
const upload: Sample = {
  json: {},
  headers: absent("x-client-id", "x-resume-from-chunk", "x-tideway-attempt", "x-tideway-scopes"),
};

const SAMPLES: [RegExp, Sample][] = [
  [
    /^PUT \/v1\/stream\//,
    {
      json: [{ a: 1 }],
      headers: absent(
        "stream-ttl",
        "stream-expires-at",
        "stream-closed",
        "stream-forked-from",
        "stream-fork-offset",
        "stream-fork-sub-offset",
      ),
    },
  ],
  [
    /^POST \/v1\/stream\//,
    {
      json: [{ a: 1 }],
      headers: {
        "producer-id": "id",
        "producer-epoch": "0",
        "producer-seq": "0",
        ...absent("stream-seq", "stream-closed"),
      },
    },
  ],
  [
    /^GET \/v1\//,
    {
      query: { offset: "-1", ...absent("live", "cursor", "access_token") },
      headers: absent("if-none-match"),
    },
  ],
  [
    /\/trigger$/,
    {
      json: {
        payload: {},
        options: {
          ...options,
          queue: { name: "queue", concurrencyLimit: 9 },
          parentRunId: "{runId}",
          delay: "1h",
        },
      },
      headers: {
        ...identity,
        ...absent("idempotency-key", "idempotency-key-ttl", "traceparent", "x-trigger-branch"),
      },
    },
  ],
  [
    /\/replay$/,
    { json: { payload: {}, queue: "queue", debounce: { key: "key", delay: "1h", maxDelay: "2h" } } },
  ],
  [
    /^POST .*\/bulk-actions$/,
    {
      json: {
        action: "cancel",
        name: "name",
        filter: {
          tag: ["none"],
          queue: { type: "task", name: "none" },
          status: "FAILED",
          errorText: "none",
          from: 1,
          period: "1h",
        },
      },
    },
  ],
  [
    /^(POST .*\/alerts\/rules|PUT .*\{ruleId\})$/,
    {
      json: {
        ...RULE,
        event: "queue.delayed",
        tasks: ["task"],
        queues: ["queue"],
        after: "1d",
        interval: "1h",
      },
    },
  ],
  [/\/reschedule$/, { json: { delay: "1h" } }],
  [/\/tags$/, { json: { tags: ["tag"] } }],
  [
    /^PUT .*\/metadata$/,
    { json: { metadata, operations, parentOperations: operations.slice(1) }, headers: identity },
  ],
  [/idempotencyKeys/, { json: { taskIdentifier: "task" } }],
  [/^GET \/api\/v1\/runs$/, list("status", "taskIdentifier", "version", "tag", "batch", "isTest")],
  [
    /^GET \/realtime\/v1\/(runs|batches)/,
    { query: { tags: "tag", handle: "0", ...absent("offset", "createdAt", "skipColumns") } },
  ],
  [/^PUT \/storage/, { json: {} }],
  [/^POST .*\/tokens$/, { json: token, headers: identity }],
  [/^GET .*\/tokens$/, list("status", "idempotencyKey", "tags")],
  [/\/tokens\/.*\/complete$|\/callback\/|^POST .*\/input\//, { json: { data: {} } }],
  [/\/wait\/duration$/, { json: { ...keys, date: "1h" }, headers: identity }],
  [
    /^GET .*\/(queues|concurrency-limits|rate-limits|budgets|schedules)$/,
    { query: absent("page", "perPage") },
  ],
  [/^GET .*(\{queue\}|\{limit\}|timezones)$/, { query: absent("type", "concurrencyKey", "excludeUtc") }],
  [/\{queue\}/, { json: { type: "id", action: "resume", concurrencyLimit: 9 } }],
  [/(rate-limits|budgets).*override/, { json: { perKey: 1e9, total: 1e9 } }],
  [/(rate-limits|budgets).*reset/, { json: {} }],
  [/\{limit\}\/override/, { json: { concurrencyKey: "key", perKey: 9, ttl: 60 } }],
  [/\{limit\}/, { json: { concurrencyKey: "key", action: "resume" } }],
  [/^(POST .*\/schedules|PUT .*\{scheduleId\})$/, { json: { ...schedule, deduplicationKey: "key" } }],
  [
    /\/public-tokens$/,
    {
      json: {
        scopes: ["read:runs"],
        expirationTime: "1h",
        oneTimeUse: true,
        realtime: { skipColumns: ["ttl"] },
      },
    },
  ],
  [/^(POST|HEAD) .*(\{target\}\/\{stream\}|\{runId\}\/logs)$/, upload],
  [/\/edit$/, { json: { type: "move", groups: [["scope"]] }, headers: { "x-tideway-attempt": "run_1:1" } }],
  [
    /\/append$/,
    { json: { kind: "message", payload: { actionSource: "webhook" } }, headers: absent("x-part-id") },
  ],
  [
    /-streams\/wait$/,
    { json: { ...token, streamId: "stream", session: "{session}", io: "in", lastSeqNum: 0 } },
  ],
  [/^GET .*(\{stream\}|\/logs|\{direction\})$/, streamRead],
  [
    /^POST \/api\/v3\/batches$/,
    {
      json: { runCount: 1, taskIdentifiers: ["task"], parentRunId: "{runId}", idempotencyKey: "" },
      headers: identity,
    },
  ],
  [/\/items$/, { json: { index: 0, ...item }, headers: { "content-type": "application/x-ndjson" } }],
  [/\/errors$/, { query: absent("from") }],
  [/v2\/tasks\/batch$/, { json: { items: [item] } }],
  [
    /^POST .*\/sessions$/,
    {
      json: {
        type: "chat.agent",
        externalId: "external",
        taskIdentifier: "task",
        triggerConfig: {
          ...placement,
          ...attempts,
          basePayload: {},
          queue: "queue",
          idleTimeoutInSeconds: 1,
        },
        tags: ["tag"],
        metadata,
        expiresAt: "2100-01-01",
      },
    },
  ],
  [/^GET .*\/sessions$/, list("type", "tags", "status", "externalId")],
  [/^PATCH .*\{session\}$/, { json: { tags: ["tag"], metadata } }],
  [/\/(close|end-and-continue)$/, { json: { reason: "done", callingRunId: "{runId}" } }],
  [/\/transcript$/, { query: absent("limit", "before", "ifMissing") }],
  [
    /^PUT .*snapshots?$/,
    {
      json: { version: 1, messages: [{ id: "a" }], state: { store: 1 } },
      headers: absent("x-tideway-writer-epoch"),
    },
  ],
  [/^GET .*\/records$/, { query: absent("afterEventId") }],
  [
    /\/records$/,
    { json: { records, trimBefore: 0 }, headers: absent("x-tideway-writer-epoch", "s2-format") },
  ],
  [/\/session-claim$/, { json: { attempt: 1 } }],
  [/\/(journal|waits)$/, { query: { attempt: "1", after: "0" } }],
  [/\/waits\//, { query: { attempt: "1", cursor: "" } }],
  // No task of this build is ever triggered, so the URL is never called.
  [
    /^PUT .*\/endpoints$/,
    { json: { url: "{apiUrl}/healthz", secret: "s".repeat(32), build: { contentHash: "empty", tasks: [] } } },
  ],
  [
    /^POST .*\/versions$/,
    {
      json: {
        archiveHash: "{archiveHash}",
        manifest: { contentHash: "deployed", tasks: [] },
        promote: false,
        project: "project",
      },
    },
  ],
  [/^DELETE .*\/endpoints$/, { query: { url: "{apiUrl}/healthz" } }],
  [/\/background-workers$/, { json: { metadata: { ...BUILD, tasks: [TASK, declaredTask] } } }],
  [/\/dequeue$/, { json: { currentWorker: "{worker}" }, query: { held: "1" } }],
  [/\/disconnect$/, { json: { runFriendlyIds: ["run_gone"] } }],
  [
    /\/attempts\/complete$/,
    {
      json: {
        completion: {
          ok: false,
          error: { type: "STRING_ERROR", raw: "text" },
          retry: { delay: 1 },
          flushedMetadata: { data: "{}", dataType: "application/json" },
        },
      },
    },
  ],
  [
    /^POST .*\/spans$/,
    {
      json: {
        spans: [{ id: "0123456789abcdef", name: "name", attempt: 1, from: 1, to: 2, attributes: { a: 1 } }],
      },
    },
  ],
  [
    /\/otel\/.*traces$/,
    {
      json: {
        resourceSpans: [
          {
            scopeSpans: [
              {
                spans: [
                  {
                    spanId: "0123456789abcdef",
                    name: "name",
                    startTimeUnixNano: "1",
                    endTimeUnixNano: "2",
                    attributes: logRecords[0].attributes,
                  },
                ],
              },
            ],
          },
        ],
      },
    },
  ],
  [/\/otel\//, { json: { resourceLogs: [{ scopeLogs: [{ logRecords }] }] } }],
  [/\/metrics$/, { query: { environment: "{environment}" } }],
  [
    /^POST .*\/organizations$/,
    { json: { slug: "{organization}", name: "name", limits: { requestRate: 1 } } },
  ],
  [/^PATCH .*\{organization\}$/, { json: { name: "name", limits: { batchConcurrency: 9 } } }],
  [/^POST .*\/projects$/, { json: { organization: "{organization}", slug: "test", name: "name" } }],
  [/^POST .*\/environments$/, { json: { projectRef: "{projectRef}", slug: "dev", type: "STAGING" } }],
  [/^PATCH .*\{environment\}$/, { json: { locationHint: null } }],
  [/^POST .*\/members$/, { json: { name: "name", role: "viewer", expiresIn: "1h" } }],
  [/^PATCH .*\{memberId\}$/, { json: { role: "viewer" } }],
  [/\/invitation$/, { json: { expiresIn: "1h" } }],
  [/\/waiting-runs$/, { query: { tokens: "{tokenId}" } }],
  [/\/rotate$/, { json: { grace: "1h" } }],
  [/^POST .*\/envvars\/\{slug\}$/, { json: { name: "NEW", value: "value", isSecret: false } }],
  [/\/envvars\/.*\/import$/, { json: { variables: { NAME: "value" }, override: true } }],
  [/^PUT .*\/envvars\//, { json: { value: "value" } }],
  [/^PUT .*\/variables$/, { json: { variables: [{ name: "NAME", value: "value" }] } }],
  [/^PUT .*\/variables\//, { json: { value: "value" } }],
  [/^POST \/dashboard\/api\/session$/, { json: { ticket: "{grant}" } }],
  [/\/activity$/, { query: { period: "1h" } }],
  [/^GET \/dashboard.*\/batches$/, { query: absent("before") }],
];

export function sampleFor(routeName: string): Sample {
  return SAMPLES.find(([pattern]) => pattern.test(routeName))?.[1] ?? {};
}
