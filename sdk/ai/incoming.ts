import type { UIMessage } from "ai";
import { isMessage, rewind, withToolAnswers, withUserMessage } from "../../shared/chat-history.ts";
import type { ChatWirePayload } from "../../shared/chat-protocol.ts";

/**
 * The history once a client's request is applied to it, ready to be answered.
 * The payload comes from a browser, so it can add only user messages and answers to open tool calls.
 */
export function applyRequest(history: UIMessage[], payload: ChatWirePayload): UIMessage[] {
  if (payload.trigger === "regenerate-message") {
    const rewound = rewind(history, payload.messageId);
    if (!rewound) throw new Error("This chat has no message to regenerate an answer for.");
    return rewound;
  }
  if (payload.trigger !== "submit-message") {
    throw new Error(`Tideway's chat.agent does not support the "${payload.trigger}" trigger.`);
  }
  if (!isMessage(payload.message))
    throw new Error('A chat message needs an id, a list of parts and the role "user".');
  const message = payload.message as UIMessage;
  if (message.role === "user") return withUserMessage(history, message);
  const answered = withToolAnswers(history, message);
  if (!answered) throw new Error("This chat has no such assistant message to continue.");
  return answered;
}
