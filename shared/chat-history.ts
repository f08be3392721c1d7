/** What a client's request does to a chat's messages. The agent and the transport must agree on it. */
import { isObject } from "./chat-protocol.ts";

type Part = {
  type: string;
  toolCallId?: unknown;
  state?: unknown;
  output?: unknown;
  errorText?: unknown;
  approval?: { approved?: unknown; reason?: unknown };
};
type Message = { id: string; role: string; parts: Part[] };

export function isMessage(value: unknown): value is Message {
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

/** Takes from a client's copy of an assistant message only its answers to open tool calls. Nothing if it is unknown. */
export function withToolAnswers<M extends Message>(history: M[], { id, parts: answers }: M): M[] | undefined {
  const index = history.findIndex((message) => message.id === id && message.role === "assistant");
  const known = history[index];
  return (
    known &&
    history.with(index, { ...known, parts: known.parts.map((part) => answerToolCall(part, answers)) })
  );
}

function answerToolCall(part: Part, answers: Part[]): Part {
  const { state, output, errorText, approval } =
    answers.find(({ toolCallId }) => toolCallId === part.toolCallId) ?? {};
  if (part.state === "approval-requested" && state === "approval-responded") {
    const reason = typeof approval?.reason === "string" ? approval.reason : undefined;
    return { ...part, state, approval: { ...part.approval, approved: approval?.approved === true, reason } };
  }
  if (part.state !== "input-available") return part;
  if (state === "output-available") return { ...part, state, output };
  if (state === "output-error" && typeof errorText === "string") return { ...part, state, errorText };
  return part;
}
