import type { UIMessage } from "ai";
import { requireChat } from "./scope.ts";

function all<Message extends UIMessage = UIMessage>(): Message[] {
  return requireChat("chat.history").conversation.messages as Message[];
}

function set(messages: UIMessage[]): void {
  requireChat("chat.history").conversation.messages = messages;
}

/** The chat's messages. Changes are saved with it, and reach the model from its next turn or `run` call. */
export const history = {
  all,
  set,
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
