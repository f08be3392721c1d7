import type { UIMessage } from "ai";
import { isToolPart } from "./ai-version.ts";
import { requireChat } from "./live-chat.ts";

export interface ChatToolCallRef {
  toolCallId: string;
  toolName: string;
  messageId: string;
}

export interface ChatNewToolResult {
  toolCallId: string;
  toolName: string;
  output: unknown;
  errorText?: string;
}

const RESOLVED_STATES = ["output-available", "output-error"];

function all<Message extends UIMessage = UIMessage>(): Message[] {
  return requireChat("chat.history").conversation.messages as Message[];
}

function set(messages: UIMessage[]): void {
  requireChat("chat.history").conversation.messages = messages;
}

function toolCallsIn(
  message: UIMessage | undefined,
  states: string[],
): (ChatToolCallRef & ChatNewToolResult)[] {
  if (message?.role !== "assistant") return [];
  return message.parts
    .filter(isToolPart)
    .filter(({ state }) => states.includes(state))
    .map((part) => ({
      toolCallId: part.toolCallId,
      toolName: part.type === "dynamic-tool" ? part.toolName : part.type.slice("tool-".length),
      messageId: message.id,
      output: part.output,
      errorText: part.errorText,
    }));
}

function refOf({ toolCallId, toolName, messageId }: ChatToolCallRef): ChatToolCallRef {
  return { toolCallId, toolName, messageId };
}

function getResolvedToolCalls(): ChatToolCallRef[] {
  return all().flatMap((message) => toolCallsIn(message, RESOLVED_STATES).map(refOf));
}

/** The chat's messages. Changes are saved with it, and reach the model from its next turn or `run` call. */
export const history = {
  all,
  getChain: all,
  set,
  getResolvedToolCalls,
  findMessage: (messageId: string): UIMessage | undefined => all().find(({ id }) => id === messageId),
  /** The calls in the latest answer that wait for a result. */
  getPendingToolCalls(): ChatToolCallRef[] {
    const answer = all().findLast(({ role }) => role === "assistant");
    return toolCallsIn(answer, ["input-available"]).map(refOf);
  },
  /** The tool results in a message that the history does not have yet. */
  extractNewToolResults(message: UIMessage): ChatNewToolResult[] {
    const known = new Set(getResolvedToolCalls().map(({ toolCallId }) => toolCallId));
    return toolCallsIn(message, RESOLVED_STATES)
      .filter(({ toolCallId }) => !known.has(toolCallId))
      .map(({ toolCallId, toolName, output, errorText }) => ({ toolCallId, toolName, output, errorText }));
  },
  slice(start: number, end?: number): void {
    set(all().slice(start, end));
  },
  remove(messageId: string): void {
    set(all().filter(({ id }) => id !== messageId));
  },
  replace(messageId: string, message: UIMessage): void {
    set(all().map((known) => (known.id === messageId ? message : known)));
  },
  /** Drops every message after this one. An unknown id changes nothing. */
  rollbackTo(messageId: string): void {
    const index = all().findIndex(({ id }) => id === messageId);
    if (index !== -1) set(all().slice(0, index + 1));
  },
};
