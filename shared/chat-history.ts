/** What a client's request does to a chat's messages. The agent and the transport must agree on it. */
import { type ChatWirePayload, isObject } from "./chat-protocol.ts";

type Part = {
  type: string;
  toolCallId?: unknown;
  state?: unknown;
  output?: unknown;
  errorText?: unknown;
  approval?: { approved?: unknown; reason?: unknown };
};
type Message = { id: string; role: string; parts: Part[] };

/**
 * The history once a client's request is applied to it, ready to be answered. Throws if it cannot be.
 * The payload comes from a browser, so it can add only user messages and answers to open tool calls.
 */
export function applyRequest<M extends Message>(history: M[], payload: ChatWirePayload): M[] {
  const message = requestedMessage<M>(payload);
  return message ? applyMessage(history, message) : rewind(history, payload.messageId);
}

/** The message that a request carries. Only a regeneration may have none. Throws if the request is malformed. */
export function requestedMessage<M extends Message>(payload: ChatWirePayload): M | undefined {
  const { trigger } = payload;
  if (trigger !== "submit-message" && trigger !== "regenerate-message") {
    throw new Error(`Tideway's chat.agent does not support the "${trigger}" trigger.`);
  }
  const message = messageIn(payload);
  if (trigger === "regenerate-message" && message === undefined) return undefined;
  if (!isMessage(message))
    throw new Error('A chat message needs an id, a list of parts and the role "user".');
  return message as M;
}

export function applyMessage<M extends Message>(history: M[], message: M): M[] {
  return (message.role === "assistant" ? withToolAnswers : withUserMessage)(history, message);
}

/** The message that a request carries, not yet checked. */
export function messageIn({ trigger, message, question }: ChatWirePayload): unknown {
  return trigger === "regenerate-message" ? question : message;
}

function isMessage(value: unknown): value is Message {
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
function withUserMessage<M extends Message>(history: M[], message: M): M[] {
  const index = history.findIndex(({ id }) => id === message.id);
  return [...(index === -1 ? history : history.slice(0, index)), message];
}

/** Goes back to the question behind the named message, or else the last. */
function rewind<M extends Message>(history: M[], messageId: string | undefined): M[] {
  const named = history.findIndex(({ id }) => id === messageId);
  const question = history.findLastIndex(
    ({ role }, index) => role === "user" && (named === -1 || index <= named),
  );
  if (question === -1) throw new Error("This chat has no message to regenerate an answer for.");
  return history.slice(0, question + 1);
}

/** Takes from a client's copy of an assistant message only its answers to open tool calls. */
function withToolAnswers<M extends Message>(history: M[], { id, parts: answers }: M): M[] {
  const index = history.findIndex((message) => message.id === id && message.role === "assistant");
  const known = history[index];
  if (!known) throw new Error("This chat has no such assistant message to continue.");
  return history.with(index, { ...known, parts: known.parts.map((part) => answerToolCall(part, answers)) });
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
