import { createUIMessageStream, type UIMessage, type UIMessageChunk } from "ai";
import { isToolPart } from "./ai-version.ts";

/** Does what each `reset-step` asks, which versions 5 and 6 of the AI SDK would pass over. */
function withoutResetSteps(chunks: UIMessageChunk[]): UIMessageChunk[] {
  const kept: UIMessageChunk[] = [];
  for (const chunk of chunks) {
    if (chunk.type === "reset-step") {
      const step = kept.splice(kept.findLastIndex(({ type }) => type === "start-step") + 1);
      kept.push(...step.filter(({ type }) => type === "start" || type === "message-metadata"));
    } else kept.push(chunk);
  }
  return kept;
}

/**
 * The assistant message that a client builds from these chunks, on top of `continued` if the turn
 * continues one. Chunks past one that the AI SDK rejects are left out, as they are in the client.
 */
export async function buildMessage(
  sent: UIMessageChunk[],
  continued: UIMessage | undefined,
): Promise<UIMessage | undefined> {
  const chunks = withoutResetSteps(sent);
  let message: UIMessage | undefined;
  let accepted = 0;
  const stream = createUIMessageStream({
    originalMessages: continued ? [structuredClone(continued)] : [],
    execute: ({ writer }) => {
      // Copied because the AI SDK keeps data chunks as parts and updates them in place.
      for (const chunk of chunks) writer.write({ ...chunk });
    },
    onFinish: ({ responseMessage }) => {
      message = responseMessage;
    },
  });
  try {
    const reader = stream.getReader();
    while (!(await reader.read()).done) accepted++;
  } catch {
    return accepted > 0 && accepted < chunks.length
      ? buildMessage(chunks.slice(0, accepted), continued)
      : undefined;
  }
  // Otherwise the history would lose every answer without a sign.
  if (!message) throw new Error("chat.agent needs version 5, 6 or 7 of the AI SDK (the package ai)");
  return message.parts.some(({ type }) => type !== "step-start") ? message : undefined;
}

/** Closes the text that a stop cut short, and drops the tool calls that it left without a result. */
export function cleanupAbortedParts<Message extends UIMessage>(message: Message): Message {
  const parts = message.parts
    .filter(
      (part) => !isToolPart(part) || (part.state !== "input-streaming" && part.state !== "input-available"),
    )
    .map((part) => (part.type === "text" || part.type === "reasoning" ? { ...part, state: "done" } : part));
  return { ...message, parts };
}

/** Whether the client still owes this message a tool result or an approval. */
export function awaitsClient(message: UIMessage | undefined): boolean {
  const parts = message?.parts.filter(isToolPart) ?? [];
  return parts.some(({ state }) => state === "input-available" || state === "approval-requested");
}

export function isTransient(chunk: UIMessageChunk): boolean {
  return "transient" in chunk && chunk.transient === true;
}
