import { isToolUIPart, type UIMessage } from "ai";
import { isMessage, rewind, withUserMessage } from "../../shared/chat-history.ts";
import type { ChatWirePayload } from "../../shared/chat-protocol.ts";

type Part = UIMessage["parts"][number];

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
  const index = history.findIndex(({ id }) => id === message.id);
  const known = history[index];
  if (known?.role !== "assistant") throw new Error("This chat has no such assistant message to continue.");
  return history.with(index, {
    ...known,
    parts: known.parts.map((part) => answerToolCall(part, message.parts)),
  });
}

function answerToolCall(part: Part, answers: Part[]): Part {
  if (!isToolUIPart(part)) return part;
  const answer = answers.filter(isToolUIPart).find(({ toolCallId }) => toolCallId === part.toolCallId);
  if (part.state === "approval-requested" && answer?.state === "approval-responded") {
    const approval = {
      ...part.approval,
      approved: answer.approval?.approved === true,
      reason: answer.approval?.reason,
    };
    return { ...part, state: answer.state, approval } as Part;
  }
  if (part.state !== "input-available") return part;
  if (answer?.state === "output-available")
    return { ...part, state: answer.state, output: answer.output } as Part;
  if (answer?.state === "output-error")
    return { ...part, state: answer.state, errorText: String(answer.errorText) } as Part;
  return part;
}
