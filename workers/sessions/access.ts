import { engineFor, type SessionStream } from "../../durable-objects/run-engine/client.ts";
import { WRITER_EPOCH_HEADER } from "../../shared/chat-protocol.ts";
import { Failure, notFound } from "../../shared/failure.ts";
import { MAX_CHANNEL_NAME_LENGTH } from "../../shared/limits.ts";
import { Name, parseWith } from "../../shared/schemas.ts";
import type { Action, Resource } from "../../shared/scopes.ts";
import { CHANNEL_NAME, type Direction, SESSION_ID_PREFIX, streamKeyOf } from "../../shared/session.ts";
import { type Caller, isAllowed, requireScope } from "../auth/authenticate.ts";
import type { AppContext } from "../http/context.ts";
import { Digits } from "./schemas.ts";

/**
 * Checks that the caller may act on a session, which a scope may name by either of its ids, and gives
 * its stream key. `part` is a narrower scope that will also do. The session need not exist yet.
 */
export async function authorizeSession(
  c: AppContext,
  caller: Caller,
  action: Action,
  { ref = c.req.param("session"), part }: { ref?: string; part?: string } = {},
): Promise<string> {
  const name = parseWith(Name, ref, "session");
  const resourcesOf = (names: string[]): Resource[] =>
    names.flatMap((id) => (part ? [id, `${id}:${part}`] : [id])).map((id) => ["sessions", id]);
  const isSessionId = name.startsWith(SESSION_ID_PREFIX);
  // The usual case, which keeps a stream's reads and writes away from the engine.
  if (!isSessionId && isAllowed(caller, action, resourcesOf([name]))) return name;

  const session = await engineFor(c.env, caller.environment).identifySession({ ref: name });
  requireScope(caller, action, resourcesOf(session ? [name, session.id, streamKeyOf(session)] : [name]));
  if (!session) throw notFound("Session");
  return streamKeyOf(session);
}

/** The stream that the request's path names. */
export async function authorizeStream(c: AppContext, caller: Caller, action: Action): Promise<SessionStream> {
  const direction = c.req.param("direction") as Direction;
  const channel = c.req.param("channel");
  if (direction !== "in" && direction !== "out")
    throw new Failure(404, 'A session\'s streams are "in" and "out"');
  if (channel !== undefined && !CHANNEL_NAME.test(channel)) {
    throw new Failure(
      400,
      `A channel's name is 1 to ${MAX_CHANNEL_NAME_LENGTH} letters, digits, dots, hyphens and underscores`,
    );
  }
  const part = channel === undefined ? direction : `channels:${channel}`;
  return { key: await authorizeSession(c, caller, action, { part }), direction, channel };
}

/** Only Tideway's agent sends one. */
export function writerEpochOf(c: AppContext): number | undefined {
  return parseWith(Digits.optional(), c.req.header(WRITER_EPOCH_HEADER), WRITER_EPOCH_HEADER);
}
