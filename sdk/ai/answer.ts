import type { UIMessage, UIMessageChunk } from "ai";
import { type ChatWirePayload, TURN_START, turnHeaders } from "../../shared/chat-protocol.ts";
import { isChatChunkTooLargeError } from "../sessions/record-writer.ts";
import { logger } from "../tasks/logger.ts";
import { accept } from "./accept.ts";
import { compactIfDue } from "./compaction.ts";
import { toModelMessages } from "./conversation.ts";
import type { ChatRequest } from "./inbox.ts";
import { chatScope, type LiveChat } from "./live-chat.ts";
import { hasClosingParts, planResumption } from "./recovery.ts";
import { awaitsClient, buildMessage, cleanupAbortedParts } from "./response-message.ts";
import { managedStreamText } from "./stream-text.ts";
import { type ChatPipeSource, Turn } from "./turn.ts";
import type { ChatEvent, TurnCompleteEvent } from "./types.ts";

/** Puts in the history a turn that clients saw end, though no snapshot has it. */
export async function restoreTurn(
  chat: LiveChat,
  { seq, payload }: ChatRequest,
  chunks: UIMessageChunk[],
): Promise<void> {
  try {
    const response = await buildMessage(chunks, (await accept(chat, payload)).continued);
    const isWhole = chunks.some(({ type }) => type === "finish");
    if (response) chat.conversation.put(isWhole ? response : cleanupAbortedParts(response));
  } catch (error) {
    logger.warn("An invalid chat message was left out of the history", { error });
  }
  chat.conversation.state.turns++;
  chat.durable.markRestored(seq);
}

async function openTurn(chat: LiveChat, turn: Turn): Promise<void> {
  const { tools } = chat.agent;
  await chat.boot();
  if (typeof tools === "function") chat.tools = await tools({ ...(await chat.event()), turn: turn.number });
  const details = async () => ({ ...(await chat.history(turn.number)), writer: turn.writer });
  if (!chat.conversation.state.hasStarted) await chat.fire("onChatStart", details);
  chat.conversation.state.hasStarted = true;
  await chat.fire("onTurnStart", details);
}

async function callRun(chat: LiveChat, turn: Turn, payload: ChatWirePayload): Promise<void> {
  chat.conversation.admitInjections();
  const history = await chat.history(turn.number);
  const event = await chat.event();
  turn.signal.throwIfAborted();
  const result = await turn.unlessHalted(
    chat.agent.run({
      ...event,
      ...history,
      trigger: payload.trigger === "regenerate-message" ? payload.trigger : "submit-message",
      messageId: payload.messageId,
      tools: chat.tools,
      streamText: managedStreamText(chat, turn, history.messages),
      signal: turn.signal,
      stopSignal: turn.stopSignal,
      cancelSignal: chat.link.signal,
      previousTurnUsage: chat.previousTurnUsage,
      totalUsage: chat.conversation.state.totalUsage,
    }),
  );
  if (result === undefined) return;
  const isSource =
    result instanceof Object &&
    ["toUIMessageStream", "getReader", Symbol.asyncIterator].some((key) => key in result);
  if (!isSource)
    throw new TypeError("A chat agent's run must return a streamText result, a stream of chunks, or nothing");
  await turn.pipe(result as ChatPipeSource);
}

async function generate(
  chat: LiveChat,
  turn: Turn,
  payload: ChatWirePayload,
  alreadySent: UIMessageChunk[],
): Promise<void> {
  const { response } = turn;
  const { continued, loaded } = await accept(chat, payload);
  response.continued = continued;
  for (const message of loaded) turn.earlierMessages.add(message);
  const resumption = planResumption(alreadySent, response.continued !== undefined);
  if (resumption.mustResetStep) response.write({ type: "reset-step" });
  await turn.mutedIf(resumption.hasBegunRun, () => openTurn(chat, turn));
  if (resumption.isComplete) return;
  const finishedSteps = resumption.hasBegunRun ? await response.message() : undefined;
  if (finishedSteps) chat.conversation.put(finishedSteps);
  const instructions = chat.conversation.state.waiting.filter(({ role }) => role === "system");
  await callRun(chat, turn, payload);
  await turn.drain();
  if (turn.signal.aborted) return;
  if (turn.streamOptions.sendFinish !== false) response.finish();
  if (instructions.some((message) => chat.conversation.state.waiting.includes(message))) {
    logger.warn(
      "Injected system messages reach the model only through run's streamText or chat.toStreamTextOptions()",
    );
  }
}

type Outcome = Omit<TurnCompleteEvent, keyof ChatEvent>;

/** Saves the response as it now stands in the history. */
async function keepResponse(chat: LiveChat, turn: Turn): Promise<{ raw?: UIMessage; tidy?: UIMessage }> {
  await turn.drain();
  const raw = await turn.response.message();
  const tidy = raw && turn.signal.aborted ? cleanupAbortedParts(raw) : raw;
  if (tidy) chat.conversation.put(tidy);
  return { raw, tidy };
}

async function play(
  chat: LiveChat,
  turn: Turn,
  request: ChatRequest,
  alreadySent: UIMessageChunk[],
): Promise<void> {
  /** A failure ends the turn, not the chat. If the run itself is lost, the next run finishes the turn. */
  const attempt = async (work: () => unknown): Promise<void> => {
    try {
      await work();
    } catch (error) {
      turn.fail(error);
    }
    chat.link.signal.throwIfAborted();
  };
  const outcome = async (lastEventId?: string): Promise<Outcome> => {
    const history = await chat.history(turn.number);
    const newUIMessages = history.uiMessages.filter((message) => !turn.earlierMessages.has(message));
    return {
      ...history,
      newUIMessages,
      newMessages: await toModelMessages(newUIMessages, chat.tools),
      responseMessage: response.tidy,
      rawResponseMessage: response.raw,
      lastEventId,
      stopped: turn.stopSignal.aborted,
      usage: turn.usage,
      totalUsage: chat.conversation.state.totalUsage,
      finishReason: turn.failure ? "error" : turn.response.finishReason,
      error: turn.failure?.error,
    };
  };

  await attempt(() => generate(chat, turn, request.payload, alreadySent));
  let response = await keepResponse(chat, turn);
  const chunkCount = turn.response.chunkCount;
  const closeTurn = (): Promise<void> =>
    chat.fire("onBeforeTurnComplete", async () => ({ ...(await outcome()), writer: turn.writer }));
  await attempt(() => turn.mutedIf(hasClosingParts(alreadySent), closeTurn));
  // A summary would replace the tool call that the client is about to answer.
  if (!turn.signal.aborted && !awaitsClient(response.tidy)) await attempt(() => compactIfDue(chat, turn));
  await turn.drain();
  if (turn.response.chunkCount > chunkCount) response = await keepResponse(chat, turn);
  await attempt(() => chat.durable.requireRoom());
  turn.end();
  chat.turn = undefined;
  chat.previousTurnUsage = turn.usage;
  chat.conversation.state.turns = turn.number + 1;
  chat.conversation.state.lastStopSeq = chat.inbox.lastStopSeq;
  if (chat.closing) await chat.link.close(chat.closing.reason);
  const lastEventId = String(await chat.durable.commitTurn(request.seq, chat.closing));

  if (turn.failure) logger.error("A chat turn failed", { error: turn.failure.error });
  await chat.awaitDeferred();
  await chat
    .fire("onTurnComplete", () => outcome(lastEventId))
    .catch((error: unknown) => logger.error("onTurnComplete failed", { error }));
  await chat.durable.save();
}

/** Answers one request, going on from whatever an earlier run sent of the answer. */
export async function answer(
  chat: LiveChat,
  request: ChatRequest,
  alreadySent: UIMessageChunk[],
): Promise<void> {
  const turn = new Turn(chat, alreadySent);
  chat.turn = turn;
  chat.link.output.writeControl(turnHeaders(TURN_START, request.seq));
  chat.inbox.onStop(request, (reason) => chat.turn === turn && turn.stop(reason));
  await chatScope.run({ chat, turn }, () => play(chat, turn, request, alreadySent));
  // The client has its error and the chat can go on in a new run, but the fault should show on this one.
  if (isChatChunkTooLargeError(turn.failure?.error)) throw turn.failure.error;
}
