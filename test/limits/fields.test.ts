// Limits on one field of a request, each tried at its value and one past it.
import { beforeAll, expect, test } from "vitest";
import { DAY, SECOND } from "../../shared/durations.ts";
import * as limits from "../../shared/limits.ts";
import { signPublicToken } from "../../shared/public-token.ts";
import { createOwner, type Owner } from "../api/route-owner.ts";
import { NO_RATE_LIMIT, range } from "../support/batches.ts";

let owner: Owner;

beforeAll(async () => {
  owner = await createOwner({ limits: NO_RATE_LIMIT });
});

const text = (length: number) => "x".repeat(length);
const nested = (depth: number): object => (depth === 1 ? {} : { a: nested(depth - 1) });
const send = (path: string, json?: unknown, init?: RequestInit) =>
  owner.fetch(owner.fill(path), { json, ...init });
const trigger = (options: object) => send("/api/v1/tasks/task/trigger", { options });
const createSession = (fields: object, config?: object) =>
  send("/api/v1/sessions", {
    type: "chat",
    taskIdentifier: "task",
    triggerConfig: { basePayload: {}, ...config },
    ...fields,
  });
const head = (path: string, headers: Record<string, string>) =>
  send(path, undefined, { method: "HEAD", headers });
const asAdmin = (path: string, json: object, method = "POST") =>
  send(`/admin/v1${path}`, json, { method, headers: { authorization: `Bearer ${owner.adminToken}` } });

/** A payload's length decides the token's, but base64 skips every fourth length. */
async function useTokenOf(length: number, isOver: boolean) {
  const sign = (padding: number) =>
    signPublicToken(owner.secretKey, { sub: owner.environmentId, scopes: ["read:runs", text(padding)] });
  let padding = Math.floor(((length - (await sign(0)).length) * 3) / 4) - 2;
  while ((await sign(padding + 1)).length <= length - Number(isOver)) padding++;
  const token = await sign(padding + Number(isOver));
  return send("/api/v3/runs/{runId}", undefined, { headers: { authorization: `Bearer ${token}` } });
}

type Case = [what: string, limit: number, refusal: number, request: (amount: number) => Promise<Response>];

const CASES: Case[] = [
  ["a task's name", limits.MAX_NAME_LENGTH, 400, (n) => send(`/api/v1/tasks/${text(n)}/trigger`, {})],
  [
    "a stream's key",
    limits.MAX_NAME_LENGTH,
    400,
    (n) => head(`/realtime/v1/streams/{runId}/self/${text(n)}`, {}),
  ],
  ["a session's external id", limits.MAX_NAME_LENGTH, 400, (n) => createSession({ externalId: text(n) })],
  ["an idempotency key", limits.MAX_KEY_LENGTH, 400, (n) => trigger({ idempotencyKey: text(n) })],
  ["a concurrency key", limits.MAX_KEY_LENGTH, 400, (n) => trigger({ concurrencyKey: text(n) })],
  ["a debounce key", limits.MAX_KEY_LENGTH, 400, (n) => trigger({ debounce: { key: text(n), delay: "1h" } })],
  ["a duration", limits.LONGEST_DURATION_MS, 400, (n) => trigger({ delay: `${n}ms` })],
  [
    "named limits",
    limits.MAX_NAMED_LIMITS_PER_RUN,
    400,
    (n) => trigger({ concurrency: range(n).map(String) }),
  ],
  ["the depth of metadata", limits.MAX_METADATA_DEPTH, 400, (n) => trigger({ metadata: nested(n) })],
  [
    "the size of metadata",
    limits.engineSettings.TASK_RUN_METADATA_MAXIMUM_SIZE.default,
    413,
    (n) => trigger({ metadata: { é: text(n - Buffer.byteLength('{"é":""}')) } }),
  ],
  [
    "metadata operations",
    limits.MAX_METADATA_OPERATIONS,
    400,
    (n) =>
      send(
        "/api/v1/runs/{runId}/metadata",
        { operations: Array(n).fill({ type: "delete", key: "a" }) },
        { method: "PUT" },
      ),
  ],
  [
    "a token's tags",
    limits.MAX_TAGS,
    422,
    (n) => send("/api/v1/waitpoints/tokens", { tags: range(n).map(String) }),
  ],
  ["a session's tags", limits.MAX_TAGS, 422, (n) => createSession({ tags: range(n).map(String) })],
  [
    "the tasks of a build",
    limits.MAX_TASKS_PER_BUILD,
    400,
    (n) =>
      send("/api/v1/projects/{projectRef}/background-workers", {
        metadata: { contentHash: "many", tasks: Array(n).fill({ id: "same" }) },
      }),
  ],
  [
    "the life of a minted token",
    limits.MAX_MINTED_TOKEN_LIFE_MS / DAY,
    400,
    (n) => send("/api/v1/auth/public-tokens", { scopes: ["read:runs"], expirationTime: `${n}d` }),
  ],
  [
    "the length of a token",
    limits.MAX_CREDENTIAL_LENGTH,
    401,
    (n) => useTokenOf(n, n > limits.MAX_CREDENTIAL_LENGTH),
  ],
  [
    "a reader's idle timeout",
    limits.MAX_READ_TIMEOUT_SECONDS,
    400,
    (n) => head("/realtime/v1/streams/{runId}/stream", { "timeout-seconds": String(n) }),
  ],
  [
    "the items of a batch in one body",
    limits.MAX_ONE_SHOT_BATCH_ITEMS,
    400,
    (n) =>
      send("/api/v2/tasks/batch", {
        items: Array(n).fill({ task: "task", options: { idempotencyKey: "one run" } }),
      }),
  ],
  ["a session's type", limits.MAX_SESSION_TYPE_LENGTH, 400, (n) => createSession({ type: text(n) })],
  [
    "a session's idle timeout",
    limits.MAX_SESSION_IDLE_SECONDS,
    400,
    (n) => createSession({}, { idleTimeoutInSeconds: n }),
  ],
  [
    "a part id",
    limits.MAX_PART_ID_LENGTH,
    400,
    (n) => send("/realtime/v1/sessions/{session}/out/append", {}, { headers: { "x-part-id": text(n) } }),
  ],
  [
    "the grace of a rotated key",
    limits.MAX_KEY_GRACE_MS / SECOND,
    400,
    (n) => asAdmin("/environments/{environment}/keys/rotate", { grace: `${n}s` }),
  ],
  [
    "an organization's override",
    limits.MAX_ORGANIZATION_LIMIT,
    400,
    (n) => asAdmin("/organizations/{organization}", { limits: { requestRate: n } }, "PATCH"),
  ],
];

test.for(CASES)("%s may be %i and no more", async ([, limit, refusal, request]) => {
  const [within, beyond] = [await request(limit), await request(limit + 1)];
  expect([within.ok || (await within.text()), beyond.status]).toEqual([true, refusal]);
  expect(beyond.headers.get("access-control-allow-origin")).toBe("*");
});
