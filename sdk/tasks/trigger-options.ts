import { environmentVariable } from "../core/config.ts";
import { toPacket } from "../core/packets.ts";
import type { TriggerOptions } from "../core/task-types.ts";
import { forJson } from "../core/values.ts";
import { currentAttempt } from "./current-attempt.ts";
import { resolveIdempotencyKey } from "./idempotency-keys.ts";

/** A trigger's options as the API takes them. Unknown ones pass through, for the server to judge. */
export async function wireOptions(
  options: TriggerOptions = {},
  isAwaited = false,
): Promise<Record<string, unknown>> {
  const { idempotencyKey, queue, version, ...rest } = options;
  return {
    ...rest,
    metadata: rest.metadata && forJson(rest.metadata, "metadata"),
    ...(await resolveIdempotencyKey(idempotencyKey)),
    queue: typeof queue === "string" ? { name: queue } : queue,
    // An awaited child stays on its parent's version.
    lockToVersion: version ?? (isAwaited ? undefined : environmentVariable("TRIGGER_VERSION")),
    test: currentAttempt()?.ctx?.run.isTest || undefined,
  };
}

/**
 * The payload to send, or the schema's error. That is the parsed value, with its defaults filled in, unless
 * the runner's own parse would change or refuse it: then the input is sent, so that a transform applies once.
 */
export async function checkedPayload(
  input: unknown,
  parse?: (payload: unknown) => unknown,
): Promise<unknown> {
  if (!parse) return input;
  const parsed = await parse(input);
  try {
    return toPacket(parsed).data === toPacket(await parse(parsed)).data ? parsed : input;
  } catch {
    return input;
  }
}
