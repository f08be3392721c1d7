import { BoundedMap } from "../../shared/bounded-map.ts";
import { MAX_KEY_LENGTH, MAX_REMEMBERED_IDEMPOTENCY_KEYS } from "../../shared/limits.ts";
import { sha256Hex } from "../../shared/text.ts";
import { sharedByCopies } from "../core/copies.ts";
import { type RequestOptions, request } from "../core/http.ts";
import { activeRun } from "../core/run-context.ts";

/** Outside a run, every scope is global. */
export type IdempotencyScope = "run" | "attempt" | "global";

export interface ResetKeyOptions {
  scope?: IdempotencyScope;
  /** The run in which the key was made, if not the current one. */
  parentRunId?: string;
  attemptNumber?: number;
}

interface KeySource {
  key: string;
  scope: IdempotencyScope;
}

const HASH_LENGTH = 64;

/** Lets a trigger report the text behind a hash, for `ctx.run.idempotencyKey` and the dashboard. */
const sources = /* @__PURE__ */ sharedByCopies(
  "idempotencyKeySources",
  () => new BoundedMap<string, KeySource>(MAX_REMEMBERED_IDEMPOTENCY_KEYS),
);

function isHash(key: string | string[]): key is string {
  return typeof key === "string" && key.length === HASH_LENGTH;
}

/** Hashes as the official SDK does, so that a key means the same through either. */
async function hashKey(key: string | string[], options: ResetKeyOptions): Promise<string> {
  const { scope = "run", parentRunId = activeRun()?.id, attemptNumber = activeRun()?.attempt } = options;
  const owner = { run: [parentRunId], attempt: [parentRunId, attemptNumber], global: [] }[scope];
  return sha256Hex([key, parentRunId ? owner : []].flat().join("-"));
}

async function create(key: string | string[], options: { scope?: IdempotencyScope } = {}): Promise<string> {
  const hash = await hashKey(key, options);
  const text = [key].flat().join("-").slice(0, MAX_KEY_LENGTH).toWellFormed();
  sources.set(hash, { key: text, scope: options.scope ?? "run" });
  return hash;
}

/** Frees a key, so that the next trigger with it makes a new run. */
async function reset(
  taskIdentifier: string,
  key: string | string[],
  options: ResetKeyOptions = {},
  requestOptions?: RequestOptions,
): Promise<{ id: string }> {
  const hash = isHash(key) ? key : await hashKey(key, options);
  const path = `/api/v1/idempotencyKeys/${encodeURIComponent(hash)}/reset`;
  return (await request<{ id: string }>("POST", path, { ...requestOptions, json: { taskIdentifier } })).data;
}

/** The wire fields for a key. Plain text is scoped to the current run; a key from `create` is kept. */
export async function resolveIdempotencyKey(
  key: string | string[] | undefined,
): Promise<{ idempotencyKey?: string; idempotencyKeyOptions?: KeySource }> {
  if (!key) return {};
  const idempotencyKey = isHash(key) ? key : await create(key);
  return { idempotencyKey, idempotencyKeyOptions: sources.get(idempotencyKey) };
}

export const idempotencyKeys = { create, reset };
