import type { UIMessage } from "ai";
import { type ChatWirePayload, isObject } from "../../shared/chat-protocol.ts";
import type { TriggerChatSendMessagesOptions } from "./types.ts";

const ANSWERED_STATES = ["output-available", "output-error", "output-denied", "approval-responded"];
const ANSWER_FIELDS = ["type", "toolCallId", "toolName", "state", "output", "errorText", "approval"];

/** The agent holds the history, so a request carries one message at most. */
export function payloadOf(
  options: TriggerChatSendMessagesOptions<UIMessage>,
  clientData: unknown,
): ChatWirePayload {
  const { chatId, trigger, messageId, messages, body, metadata } = options;
  const merged =
    isObject(clientData) && isObject(metadata) ? { ...clientData, ...metadata } : (metadata ?? clientData);
  const payload = { ...body, chatId, trigger, messageId, metadata: merged };
  if (trigger === "regenerate-message") {
    // `regenerate()` is also how a page retries a message that it failed to send.
    const last = messages.at(-1);
    return { ...payload, question: last?.role === "user" ? last : undefined };
  }
  const message = messages.find(({ id }) => id === messageId) ?? messages.at(-1);
  if (!message) throw new Error("There is no message to send");
  return { ...payload, message: message.role === "assistant" ? toolAnswersOf(message) : message };
}

/** The rest of an assistant message came from the agent, and could be more than a record holds. */
function toolAnswersOf({ id, role, parts }: UIMessage): object {
  const answers = parts
    .filter((part) => "toolCallId" in part && "state" in part && ANSWERED_STATES.includes(part.state))
    .map((part) =>
      Object.fromEntries(Object.entries(part).filter(([field]) => ANSWER_FIELDS.includes(field))),
    );
  return { id, role, parts: answers };
}
