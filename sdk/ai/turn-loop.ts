/**
 * A chat agent's run, from start to end.
 *
 * It takes the session over, restores the conversation from its snapshot, and then answers the requests on
 * `.in` one at a time (`answer.ts`). Between requests it stays awake for a while, which makes a quick reply
 * fast, and then suspends, which frees its concurrency. It ends on a timeout, after `maxTurns`, or on demand.
 */
import type { UIMessageChunk } from "ai";
import { type ChatWirePayload, PAYLOAD_MESSAGE_SEQ } from "../../shared/chat-protocol.ts";
import { SECOND } from "../../shared/durations.ts";
import { requireActiveRun } from "../core/run-context.ts";
import { iteratorOf } from "../streams/iterable-stream.ts";
import type { TaskRunContext } from "../tasks/context.ts";
import { logger } from "../tasks/logger.ts";
import { answer, restoreTurn } from "./answer.ts";
import { DurableConversation } from "./durable-conversation.ts";
import type { ChatRequest } from "./inbox.ts";
import { type AgentDefinition, chatScope, LiveChat } from "./live-chat.ts";
import { SessionLink } from "./session-link.ts";
import type { ChatWriter } from "./types.ts";

const DEFAULT_MAX_TURNS = 100;
const DEFAULT_IDLE_SECONDS = 30;
const DEFAULT_TURN_TIMEOUT = "1h";

function preloadWriter(chat: LiveChat): ChatWriter {
  const copy = async (chunks: AsyncIterator<UIMessageChunk>): Promise<void> => {
    for (let next = await chunks.next(); !next.done; next = await chunks.next())
      chat.writeOutsideTurn(next.value);
  };
  return {
    write: (chunk) => chat.writeOutsideTurn(chunk),
    merge: (stream) => chat.defer(copy(iteratorOf(stream))),
  };
}

async function boot(chat: LiveChat, payload: ChatWirePayload): Promise<void> {
  try {
    await chat.acceptClientData(payload.metadata);
  } catch (error) {
    return logger.warn("The session's client data is invalid, so hooks wait for a valid message", { error });
  }
  await chat.boot();
  if (chat.isPreloaded) await chat.fire("onPreload", () => ({ writer: preloadWriter(chat) }));
}

/**
 * Waits for a request, first while executing and then suspended. Returns undefined when the run should end
 * instead.
 */
async function nextRequest(chat: LiveChat, payload: ChatWirePayload): Promise<ChatRequest | undefined> {
  const { agent, inbox, link } = chat;
  const { turns } = chat.conversation.state;
  const preload = turns === 0 ? agent : undefined;
  const idleSeconds =
    preload?.preloadIdleTimeoutInSeconds ??
    payload.idleTimeoutInSeconds ??
    agent.idleTimeoutInSeconds ??
    DEFAULT_IDLE_SECONDS;
  const timeout = preload?.preloadTimeout ?? agent.turnTimeout ?? DEFAULT_TURN_TIMEOUT;
  const phase = async () =>
    preload ? { phase: "preload" as const } : { phase: "turn" as const, ...(await chat.history(turns - 1)) };

  for (;;) {
    await inbox.waitForRequest(idleSeconds * SECOND, link.signal);
    link.signal.throwIfAborted();
    if (inbox.isEmpty) await chat.awaitDeferred();
    if (!inbox.isEmpty) return inbox.take();
    if (preload?.exitAfterPreloadIdle) return undefined;

    link.stopListening();
    const { cursor } = inbox;
    await chat.fire("onChatSuspend", phase);
    await chat.durable.save();
    if (!(await link.suspend(cursor, timeout))) return undefined;
    await link.listen(inbox);
    await chat.fire("onChatResume", phase);
  }
}

async function serve(chat: LiveChat, payload: ChatWirePayload): Promise<void> {
  const { agent, durable, inbox, link } = chat;
  const { firstRequest } = link.claim;
  if (firstRequest && durable.answeredSeq < PAYLOAD_MESSAGE_SEQ) {
    inbox.add({ seq: PAYLOAD_MESSAGE_SEQ, payload: firstRequest as ChatWirePayload });
  }
  await link.listen(inbox);
  await boot(chat, payload);

  for (let turns = 0; turns < (agent.maxTurns ?? DEFAULT_MAX_TURNS) && !chat.wantsToEnd && !chat.closing; ) {
    const request = await nextRequest(chat, payload);
    if (!request) break;
    if (request.payload.trigger === "close") {
      chat.closing = await link.closure();
      // A client may send this just to let the run go. Messages after it are still owed their answers.
      if (inbox.isEmpty) break;
      continue;
    }
    const { chunks, isSettled } = durable.takeLeftovers(request.seq);
    if (isSettled) {
      await restoreTurn(chat, request, chunks);
    } else {
      await answer(chat, request, chunks);
      turns++;
    }
  }

  await chat.awaitDeferred();
  if (chat.closing) await link.close(chat.closing.reason);
  await durable.save();
}

/** The body of a chat agent's run. A message that it leaves unanswered makes the server start another. */
export async function runChat(
  agent: AgentDefinition,
  payload: ChatWirePayload,
  ctx: TaskRunContext,
): Promise<void> {
  const run = requireActiveRun("chat.agent");
  // A later attempt goes on from the snapshot, so an earlier attempt's recorded calls are not its own.
  run.startAfresh(`attempt-${run.attempt}`);
  const link = await SessionLink.open(run);
  run.resource(
    link,
    () => link,
    () => link.stopListening(),
  );
  const chat = new LiveChat(agent, link, await DurableConversation.restore(link), payload, ctx);
  await chatScope.run({ chat }, () => serve(chat, payload));
}
