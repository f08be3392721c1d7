import { engineFor } from "../../durable-objects/run-engine/client.ts";
import type { Environment } from "../../shared/environment.ts";
import { ATTEMPT_HEADER } from "../../shared/runner-protocol.ts";
import { type AppContext, requestIdentity } from "../http/context.ts";

/** Writes that the object which applies them fences, or that store bytes which only a fenced write can use. */
const FENCED_ELSEWHERE = [
  /^\/realtime\/v1\/streams\/[^/]+\/(?!input\/)/,
  /^\/realtime\/v1\/sessions\/.*\/out(\/|$)/,
  /^\/api\/v1\/runs\/[^/]+\/(logs|metadata|tags)$/,
  /^\/api\/v\d\/(packets\/|batches\/[^/]+\/items$)/,
];

/** Refuses any other write by an attempt that has been replaced, so that a new route is fenced by default. */
export async function fenceAttempt(c: AppContext, environment: Environment): Promise<void> {
  const isRead = c.req.method === "GET" || c.req.method === "HEAD";
  if (isRead || c.req.header(ATTEMPT_HEADER) === undefined) return;
  const { attempt, step } = requestIdentity(c);
  if (!attempt || step || FENCED_ELSEWHERE.some((path) => path.test(c.req.path))) return;
  await engineFor(c.env, environment).requireUnreplaced(attempt);
}
