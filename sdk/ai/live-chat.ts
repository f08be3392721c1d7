import { AsyncLocalStorage } from "node:async_hooks";
import type { LanguageModelUsage, ToolSet, UIMessageChunk } from "ai";
import { sleep } from "../../shared/backoff.ts";
import type { ChatWirePayload } from "../../shared/chat-protocol.ts";
import { MINUTE } from "../../shared/durations.ts";
import { DEFERRED_WORK_TIMEOUT_MS } from "../../shared/limits.ts";
import { auth } from "../client/auth.ts";
import { sharedByCopies } from "../core/copies.ts";
import type { TaskRunContext } from "../tasks/context.ts";
import { logger } from "../tasks/logger.ts";
import type { Conversation } from "./conversation.ts";
import type { DurableConversation } from "./durable-conversation.ts";
import { ChatInbox } from "./inbox.ts";
import type { SessionLink } from "./session-link.ts";
import type { Turn } from "./turn.ts";
import type { ChatBehavior, ChatEvent, ChatHookEvents, ChatHookName, ChatHooks } from "./types.ts";

export interface AgentDefinition extends ChatBehavior {
  /** The builder's hooks in the order that they were added, then the agent's own. */
  hooks: Partial<ChatHooks>[];
  parseClientData(value: unknown): unknown;
}

/**
 * Hooks share a token for this long. That saves minting one for each, and leaves it nearly all of its life.
 */
const TOKEN_REUSE_MS = MINUTE;

/** One run's view of its chat: what the turn loop, the hooks and the `chat.*` functions share. */
export class LiveChat {
  readonly agent: AgentDefinition;
  readonly link: SessionLink;
  readonly durable: DurableConversation;
  readonly inbox: ChatInbox;
  readonly chatId: string;
  readonly isPreloaded: boolean;
  readonly isContinuation: boolean;
  turn: Turn | undefined;
  tools: ToolSet;
  previousTurnUsage: LanguageModelUsage | undefined;
  /** Unset until the client has sent data that the schema accepts. No hook runs before then. */
  client: { data: unknown } | undefined;
  wantsToEnd = false;
  closing: { reason: string | undefined } | undefined;
  readonly #ctx: TaskRunContext;
  readonly #previousRunId: string | undefined;
  readonly #deferred = new Set<Promise<unknown>>();
  #token: { value: Promise<string>; mintedAt: number } | undefined;
  #hasBooted = false;

  constructor(
    agent: AgentDefinition,
    link: SessionLink,
    durable: DurableConversation,
    payload: ChatWirePayload,
    ctx: TaskRunContext,
  ) {
    this.agent = agent;
    this.tools = typeof agent.tools === "object" ? agent.tools : {};
    this.link = link;
    this.durable = durable;
    this.inbox = new ChatInbox(Math.max(durable.answeredSeq, -1), durable.conversation.state.lastStopSeq);
    this.#ctx = ctx;
    this.#previousRunId = payload.previousRunId;
    this.chatId = link.claim.streamKey;
    this.isContinuation = payload.continuation === true || link.claim.epoch > 1;
    this.isPreloaded = payload.trigger === "preload" && !this.isContinuation;
  }

  get conversation(): Conversation {
    return this.durable.conversation;
  }

  async acceptClientData(value: unknown): Promise<void> {
    this.client = { data: await this.agent.parseClientData(value) };
  }

  async boot(): Promise<void> {
    if (this.#hasBooted) return;
    await this.fire("onBoot", () => ({}));
    this.#hasBooted = true;
  }

  async event(): Promise<ChatEvent> {
    return {
      ctx: this.#ctx,
      chatId: this.chatId,
      sessionId: this.link.claim.sessionId,
      runId: this.#ctx.run.id,
      chatAccessToken: await this.#accessToken(),
      clientData: this.client?.data,
      continuation: this.isContinuation,
      previousRunId: this.#previousRunId,
      preloaded: this.isPreloaded,
    };
  }

  async history(
    turn: number,
  ): Promise<Pick<ChatHookEvents["onTurnStart"], "turn" | "messages" | "uiMessages">> {
    return {
      turn,
      messages: await this.conversation.modelMessages(this.tools),
      uiMessages: this.conversation.messages,
    };
  }

  /** The event is built for each hook, so that one sees the history as the one before it left it. */
  async fire<Name extends ChatHookName>(
    name: Name,
    details: () => Details<Name> | Promise<Details<Name>>,
  ): Promise<void> {
    for (const hooks of this.client ? this.agent.hooks : []) {
      const hook = hooks[name] as ((event: unknown) => unknown) | undefined;
      if (hook) await hook({ ...(await this.event()), ...(await details()) });
    }
  }

  /** Between turns there is no message for a part to join, so a data part is sent as transient. */
  writeOutsideTurn(chunk: UIMessageChunk): void {
    if (!chunk.type.startsWith("data-"))
      throw new Error(`A "${chunk.type}" chunk can only be written during a turn`);
    this.link.output.write({ ...chunk, transient: true });
  }

  defer(work: PromiseLike<unknown>): void {
    const tracked = Promise.resolve(work)
      .catch((error: unknown) => logger.error("Deferred chat work failed", { error }))
      .finally(() => this.#deferred.delete(tracked));
    this.#deferred.add(tracked);
  }

  /** Slow work is left running, since the next message must not wait on it for long. */
  async awaitDeferred(): Promise<void> {
    if (this.#deferred.size === 0) return;
    const timer = new AbortController();
    await Promise.race([Promise.all(this.#deferred), sleep(DEFERRED_WORK_TIMEOUT_MS, timer.signal)]);
    timer.abort();
  }

  #accessToken(): Promise<string> {
    if (!this.#token || Date.now() - this.#token.mintedAt > TOKEN_REUSE_MS) {
      const own = { sessions: this.chatId };
      const value = auth.createPublicToken({
        scopes: { read: own, write: own },
        expirationTime: this.agent.chatAccessTokenTTL ?? "1h",
      });
      this.#token = { value, mintedAt: Date.now() };
    }
    return this.#token.value;
  }
}

type Details<Name extends ChatHookName, Event = ChatHookEvents[Name]> = Event extends unknown
  ? Omit<Event, keyof ChatEvent>
  : never;

interface ChatScope {
  chat: LiveChat;
  /** Code that outlives its turn keeps pointing here, and so cannot write into the next one. */
  turn?: Turn;
}

export const chatScope = sharedByCopies("chatScope", () => new AsyncLocalStorage<ChatScope>());

export function requireChat(feature: string): LiveChat {
  const chat = chatScope.getStore()?.chat;
  if (!chat) throw new Error(`${feature} can only be used inside a chat.agent`);
  return chat;
}

export function currentTurn(): Turn | undefined {
  const scope = chatScope.getStore();
  return scope?.turn ?? scope?.chat.turn;
}

export function requireTurn(feature: string): Turn {
  const turn = currentTurn();
  if (!turn) throw new Error(`${feature} can only be used during a chat.agent's turn`);
  return turn;
}
