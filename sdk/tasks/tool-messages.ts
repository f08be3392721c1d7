/** Carries a tool call's messages to the task that it triggers. They can outgrow a run's metadata. */
import { MAX_INLINE_TOOL_MESSAGES_BYTES } from "../../shared/limits.ts";
import type { Packet } from "../../shared/packets.ts";
import { loadPacket, offloadPacket, toPacket } from "../core/packets.ts";
import { activeRun } from "../core/run-context.ts";
import { metadata } from "./metadata.ts";

const METADATA_KEY = "tool.execute.messages";

/** Keyed by a string, so that every copy of the SDK finds the same one. */
function holder(): { messages?: unknown } | undefined {
  return activeRun()?.resource(METADATA_KEY, () => ({}));
}

export async function toolMessagesMetadata(messages: unknown[]): Promise<Record<string, Packet>> {
  return {
    [METADATA_KEY]: await offloadPacket(toPacket(messages), undefined, MAX_INLINE_TOOL_MESSAGES_BYTES),
  };
}

/** Called before the task's code, which reads them without waiting. */
export async function loadToolMessages(): Promise<void> {
  const packet = metadata.get(METADATA_KEY) as Partial<Packet> | null | undefined;
  if (typeof packet?.data === "string")
    Object.assign(holder() ?? {}, { messages: await loadPacket(packet as Packet) });
}

export function toolMessages(): unknown {
  return holder()?.messages;
}
