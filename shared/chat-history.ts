/** What a client's request does to a chat's messages. The agent and the transport must agree on it. */
import { isObject } from "./chat-protocol.ts";

type Message = { id: string; role: string };

export function isMessage(value: unknown): value is Message & { parts: { type: string }[] } {
  return (
    isObject(value) &&
    typeof value.id === "string" &&
    value.id !== "" &&
    (value.role === "user" || value.role === "assistant") &&
    Array.isArray(value.parts) &&
    value.parts.every((part) => isObject(part) && typeof part.type === "string")
  );
}

/** A known id is an edit, which discards everything that followed the original. */
export function withUserMessage<M extends Message>(history: M[], message: M): M[] {
  const index = history.findIndex(({ id }) => id === message.id);
  return [...(index === -1 ? history : history.slice(0, index)), message];
}

/** Goes back to the question behind the named message, or else the last. Nothing if there is none. */
export function rewind<M extends Message>(history: M[], messageId: string | undefined): M[] | undefined {
  const named = history.findIndex(({ id }) => id === messageId);
  const question = history.findLastIndex(
    ({ role }, index) => role === "user" && (named === -1 || index <= named),
  );
  return question === -1 ? undefined : history.slice(0, question + 1);
}
