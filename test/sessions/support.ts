import { test } from "vitest";
import { sessions } from "../../sdk/index.ts";
import { inEnvironment } from "../api/support.ts";
import type { TestEnvironment } from "../support/server.ts";

export { runStatuses } from "../chat/support.ts";

/** A test in an environment of its own, at which both SDKs point. */
export function it(name: string, body: Parameters<typeof inEnvironment>[0]): void {
  test.concurrent(name, inEnvironment(body));
}

export const STREAMS = "/realtime/v1/sessions";

export function sessionBody(externalId: string | undefined, more: object = {}) {
  return { type: "test", externalId, taskIdentifier: "worker", triggerConfig: { basePayload: {} }, ...more };
}

export function startSession(externalId: string | undefined, more: object = {}) {
  return sessions.start(sessionBody(externalId, more));
}

export function append(
  env: TestEnvironment,
  stream: string,
  body: string,
  headers: Record<string, string> = {},
) {
  return env.fetch(`${STREAMS}/${stream}/append`, { method: "POST", body, headers });
}

export async function recordsOf(env: TestEnvironment, stream: string, query = ""): Promise<any[]> {
  return (await (await env.fetch(`${STREAMS}/${stream}/records${query}`)).json()).records;
}
