/** The requests of the Durable Streams protocol that change a stream. Each is safe to send again. */
import { sleep } from "../../../shared/backoff.ts";
import { randomText } from "../../../shared/ids.ts";
import {
  ApiError,
  ConflictError,
  NotFoundError,
  type RequestOptions,
  request,
  retryWaitMs,
} from "../../core/http.ts";
import { DEFAULT_MAX_ATTEMPTS } from "../writer.ts";

export interface Target extends RequestOptions {
  path: string;
  ttlSeconds?: number;
}

const AS_JSON = { "content-type": "application/json" };

export async function call(
  method: string,
  { path, clientConfig, retry, signal }: Target,
  headers?: Record<string, string>,
  body?: string,
): Promise<Headers> {
  const once = { clientConfig, signal, headers, body, retry: { maxAttempts: 1 } };
  for (let attempt = 1; ; attempt++) {
    try {
      return (await request(method, path, once)).headers;
    } catch (error) {
      // In this protocol a conflict is final.
      if (!(error instanceof ApiError) || !error.retryable || error.status === 409) throw error;
      if (attempt >= (retry?.maxAttempts ?? DEFAULT_MAX_ATTEMPTS)) throw error;
      await sleep(retryWaitMs(error, attempt, retry), signal);
    }
  }
}

export async function create(target: Target): Promise<void> {
  const { ttlSeconds } = target;
  await call("PUT", target, {
    ...AS_JSON,
    ...(ttlSeconds !== undefined && { "stream-ttl": `${ttlSeconds}` }),
  });
}

async function creatingIfMissing(target: Target, write: () => Promise<unknown>): Promise<void> {
  try {
    await write();
  } catch (error) {
    if (!(error instanceof NotFoundError)) throw error;
    await create(target).catch((refusal: unknown) => {
      // Another writer made it meanwhile, and the write will show whether it suits this one.
      if (!(refusal instanceof ConflictError)) throw refusal;
    });
    await write();
  }
}

export function close(target: Target): Promise<void> {
  return creatingIfMissing(target, () => call("POST", target, { "stream-closed": "true" }));
}

/** Stores groups of JSON values, one at a time. Each request has a number, by which the server knows a repeat. */
export function producer(target: Target): (values: string[]) => Promise<void> {
  const identity = { ...AS_JSON, "producer-id": randomText(16), "producer-epoch": "0" };
  let nextSeq = 0;
  return async (values) => {
    const seq = nextSeq++;
    const write = (): Promise<Headers> =>
      call("POST", target, { ...identity, "producer-seq": `${seq}` }, `[${values.join(",")}]`);
    // A stream that goes missing later took chunks with it, so making it again would hide a loss.
    await (seq === 0 ? creatingIfMissing(target, write) : write());
  };
}
