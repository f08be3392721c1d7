/** What differs between versions 5, 6 and 7 of the AI SDK. The rest of the agent is written for 7. */
import * as aiSdk from "ai";
import type { DynamicToolUIPart, ToolUIPart, UIMessage } from "ai";

/** By name at run time, since a bundler refuses an import that the installed version lacks. */
function exported(name: string): unknown {
  return Reflect.get(aiSdk, name);
}

/** The package does not export its version, so each is known by a function that it introduced. */
export const AI_VERSION: 5 | 6 | 7 = exported("isStepCount") ? 7 : exported("isStaticToolUIPart") ? 6 : 5;

/** Version 5's `isToolUIPart` leaves out dynamic tools. */
export function isToolPart(part: UIMessage["parts"][number]): part is ToolUIPart | DynamicToolUIPart {
  return part.type === "dynamic-tool" || part.type.startsWith("tool-");
}

/** The first releases of version 5 have no validator. */
export async function validateMessage(message: UIMessage): Promise<void> {
  const validate = exported("validateUIMessages") as typeof aiSdk.validateUIMessages | undefined;
  await validate?.({ messages: [message] });
}

/** An image in a tool's result. */
export function imageContent(data: string, mediaType: string): object {
  if (AI_VERSION === 7) return { type: "file", data: { type: "data", data }, mediaType };
  return { type: AI_VERSION === 6 ? "image-data" : "media", data, mediaType };
}
