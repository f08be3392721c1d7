/** How a client's request enters the history, by way of `onValidateMessages` and `hydrateMessages`. */
import type { UIMessage } from "ai";
import { applyMessage, applyRequest, requestedMessage } from "../../shared/chat-history.ts";
import type { ChatWirePayload } from "../../shared/chat-protocol.ts";
import { MAX_CHAT_MESSAGE_DEPTH } from "../../shared/limits.ts";
import { isWithinDepth } from "../../shared/schemas.ts";
import { validateMessage } from "./ai-version.ts";
import { toModelMessages } from "./conversation.ts";
import type { LiveChat } from "./live-chat.ts";
import type { HydrateMessagesEvent } from "./types.ts";

export interface Accepted {
  /** The assistant message that the turn adds to. */
  continued: UIMessage | undefined;
  /** Messages that `hydrateMessages` brought, which are not news of this turn. */
  loaded: UIMessage[];
}

function requireList(hook: string, messages: UIMessage[]): UIMessage[] {
  if (!Array.isArray(messages)) throw new TypeError(`${hook} must return an array of messages`);
  return messages;
}

/** A message that cannot be saved or given to the model, once kept, would fail every later turn as well. */
async function requireUsable(chat: LiveChat, message: UIMessage): Promise<void> {
  if (!isWithinDepth(message, MAX_CHAT_MESSAGE_DEPTH))
    throw new Error(`A chat message must not nest deeper than ${MAX_CHAT_MESSAGE_DEPTH} levels.`);
  if (message.role === "user") await validateMessage(message);
  await toModelMessages([message], chat.tools);
}

/** The application's history is the truth. A client adds to it only its answers to open tool calls. */
function mergeHydrated(hydrated: UIMessage[], incoming: UIMessage[], isRegenerating: boolean): UIMessage[] {
  if (isRegenerating)
    return hydrated.slice(0, hydrated.findLastIndex(({ role }) => role !== "assistant") + 1);
  return incoming.filter(({ role }) => role === "assistant").reduce(applyMessage, hydrated);
}

/** Adds a request to the history, or throws and leaves it as it was. */
export async function accept(chat: LiveChat, payload: ChatWirePayload): Promise<Accepted> {
  await chat.acceptClientData(payload.metadata);
  const { onValidateMessages, hydrateMessages } = chat.agent;
  const previousMessages = chat.conversation.messages;
  const sent = requestedMessage<UIMessage>(payload);
  const trigger = payload.trigger as HydrateMessagesEvent["trigger"];
  if (onValidateMessages || hydrateMessages) await chat.boot();
  const event = async () => ({ ...(await chat.event()), turn: chat.conversation.state.turns, trigger });

  let incoming = sent ? [sent] : [];
  // A regeneration carries its question again, and must be no way around the check.
  if (sent && onValidateMessages)
    incoming = requireList(
      "onValidateMessages",
      await onValidateMessages({ ...(await event()), messages: incoming }),
    );
  for (const message of incoming) if (message.role !== "assistant") await requireUsable(chat, message);

  let messages: UIMessage[];
  if (hydrateMessages) {
    // `regenerate()` also retries a message that never arrived, which the application has yet to store.
    const isNew = sent !== undefined && !previousMessages.some(({ id }) => id === sent.id);
    const isRegenerating = trigger === "regenerate-message";
    const isRepeat = isRegenerating && !isNew;
    const hydrated = await hydrateMessages({
      ...(await event()),
      trigger: isRepeat ? trigger : "submit-message",
      incomingMessages: isRepeat ? [] : incoming,
      previousMessages,
    });
    messages = mergeHydrated(requireList("hydrateMessages", hydrated), incoming, isRegenerating);
    await toModelMessages(messages, chat.tools);
  } else {
    messages = sent
      ? incoming.reduce(applyMessage, previousMessages)
      : applyRequest(previousMessages, payload);
  }

  const isIncoming = ({ id }: UIMessage): boolean => incoming.some((message) => message.id === id);
  const continued = messages.findLast((message) => message.role === "assistant" && isIncoming(message));
  if (continued) await requireUsable(chat, continued);
  chat.conversation.messages = messages;
  return { continued, loaded: hydrateMessages ? messages.filter((message) => !isIncoming(message)) : [] };
}

/**
 * For `hydrateMessages`: adds the turn's new message to `stored`, and tells whether there was one to save.
 *
 * @example
 * if (upsertIncomingMessage(stored, event)) await save(event.chatId, stored);
 */
export function upsertIncomingMessage<Message extends UIMessage>(
  stored: Message[],
  { trigger, incomingMessages }: { trigger: string; incomingMessages: Message[] },
): boolean {
  const message = trigger === "submit-message" ? incomingMessages.at(-1) : undefined;
  if (!message || stored.some(({ id }) => id === message.id)) return false;
  stored.push(message);
  return true;
}
